//! What every target needs round its check: a corpus to start from, and a bound on memory.

use std::alloc::{GlobalAlloc, Layout, System};
use std::path::Path;

/// No input of a few kilobytes has a reason to ask for this much at once.
const MAX_ALLOCATION: usize = 64 << 20;

/// Writes the target's generated inputs into its corpus, which libFuzzer reads next.
pub fn sow(target: &str, seeds: &[impl AsRef<[u8]>]) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    std::fs::create_dir_all(&corpus).expect("the corpus folder can be made");
    for (number, seed) in seeds.iter().enumerate() {
        std::fs::write(corpus.join(format!("seed-{number}")), seed).expect("the corpus can be written");
    }
}

/// Declares the target that runs the checks of this name in `cfosync::fuzzing`.
#[macro_export]
macro_rules! target {
    ($name:literal) => {
        libfuzzer_sys::fuzz_target!(
            init: $crate::sow($name, &cfosync::fuzzing::seeds($name)),
            |input: &[u8]| cfosync::fuzzing::check($name, input)
        );
    };
}

/// Fails large requests, which aborts the run. libFuzzer's own limit on them works only under a sanitizer.
struct Bounded;

#[global_allocator]
static ALLOCATOR: Bounded = Bounded;

// SAFETY: a request either fails, as any may, or goes unchanged to the system's allocator.
unsafe impl GlobalAlloc for Bounded {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.size() > MAX_ALLOCATION {
            return std::ptr::null_mut();
        }
        // SAFETY: the caller keeps to `GlobalAlloc::alloc`'s terms.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps to `GlobalAlloc::dealloc`'s terms.
        unsafe { System.dealloc(pointer, layout) }
    }
}
