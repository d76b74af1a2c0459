//! What the receiver allocates.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use crate::scene::Scene;

thread_local! {
    static REQUESTED: Cell<usize> = const { Cell::new(0) };
}

/// Adds up the bytes that each thread asks for.
struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: both methods hand their arguments on to the system's allocator as they are.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        REQUESTED.set(REQUESTED.get() + layout.size());
        // SAFETY: as above.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[test]
fn listening_allocates_nothing_and_a_known_senders_burst_only_its_result() {
    let scene = Scene::new(1, 20.0, 16_384).with_payload(600);
    let stream = scene.render().remove(0);
    let mut receiver = scene.receiver();
    let mut requested_by = |samples: &[_]| {
        let before = REQUESTED.get();
        samples.chunks(1000).for_each(|block| receiver.push(&[block]));
        (receiver.poll().is_some(), REQUESTED.get() - before)
    };
    assert!(matches!(requested_by(&stream), (true, 100_000..)));
    assert!((0..50).all(|_| requested_by(&stream[..scene.start()]) == (false, 0)));
    let again = requested_by(&stream);
    assert!(matches!(again, (true, ..2000)), "{again:?}");
}
