//! The inner loops, as plain functions over slices.
//!
//! Each is written once, in safe Rust that the compiler can vectorise, and `vectorised!` compiles it again for
//! AVX2 and AVX-512, chosen at run time. Sums run in a fixed number of lanes and products are not fused, so every
//! instruction set gives the same bits. Where slices differ in length, the shortest sets the work.

/// Defines functions whose bodies are compiled for each instruction set. Whatever a body calls must be inlined
/// into it to gain from that.
#[macro_export]
macro_rules! vectorised {
    ($(
        $(#[$attribute:meta])*
        $visibility:vis fn $name:ident($($argument:ident: $type:ty),* $(,)?) $(-> $output:ty)? $body:block
    )*) => {$(
        $(#[$attribute])*
        $visibility fn $name($($argument: $type),*) $(-> $output)? {
            #[inline(always)]
            fn portable($($argument: $type),*) $(-> $output)? $body

            #[cfg(target_arch = "x86_64")]
            {
                #[target_feature(enable = "avx512f")]
                fn avx512($($argument: $type),*) $(-> $output)? {
                    portable($($argument),*)
                }
                #[target_feature(enable = "avx2")]
                fn avx2($($argument: $type),*) $(-> $output)? {
                    portable($($argument),*)
                }
                if std::arch::is_x86_feature_detected!("avx512f") {
                    // SAFETY: the processor has the one feature that the function needs.
                    return unsafe { avx512($($argument),*) };
                }
                if std::arch::is_x86_feature_detected!("avx2") {
                    // SAFETY: the processor has the one feature that the function needs.
                    return unsafe { avx2($($argument),*) };
                }
            }
            portable($($argument),*)
        }
    )*};
}
pub(crate) use vectorised;

pub(crate) mod aligned;
pub(crate) mod interleaved;
pub(crate) mod phasor;
pub(crate) mod planar;

/// Partial sums kept side by side: one AVX-512 register.
pub(crate) const LANES: usize = 16;

/// Adds up the lanes, pairwise.
#[inline(always)]
pub(crate) fn total(lanes: [f32; LANES]) -> f64 {
    let eight: [f32; 8] = std::array::from_fn(|i| lanes[i] + lanes[i + 8]);
    let four: [f32; 4] = std::array::from_fn(|i| eight[i] + eight[i + 4]);
    f64::from(four[0] + four[2]) + f64::from(four[1] + four[3])
}
