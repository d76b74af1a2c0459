//! The tests' allocator, which counts each thread's bytes.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static IN_USE: Cell<isize> = const { Cell::new(0) };
    static REQUESTS: Cell<u64> = const { Cell::new(0) };
}

/// Bytes that this thread has allocated, less those that it has freed.
pub(crate) fn in_use() -> isize {
    IN_USE.get()
}

/// How often this thread has allocated.
pub(crate) fn requests() -> u64 {
    REQUESTS.get()
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every request goes unchanged to the system's allocator, and counting allocates nothing.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        REQUESTS.set(REQUESTS.get() + 1);
        IN_USE.set(IN_USE.get() + layout.size().cast_signed());
        // SAFETY: the caller keeps to `GlobalAlloc::alloc`'s terms.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        IN_USE.set(IN_USE.get() - layout.size().cast_signed());
        // SAFETY: the caller keeps to `GlobalAlloc::dealloc`'s terms.
        unsafe { System.dealloc(pointer, layout) }
    }
}
