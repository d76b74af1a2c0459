//! A large network does not fit the cache, and a step would spend most of its time waiting for memory.

/// Asks the processor to start loading all of `value`.
#[inline]
pub(super) fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // Starting just before `value` takes in the counts of an `Arc` that holds it.
    for offset in (0..size_of::<T>() + 80).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        let address = std::ptr::from_ref(value).cast::<i8>().wrapping_add(offset).wrapping_sub(16);
        // SAFETY: a prefetch is only a hint, which accesses no memory, and every x86-64 processor has it.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}
