//! The innermost loops, written once for AVX2 and once for any CPU.
//!
//! A [`Kernel`] is one implementation of the loops, and an [`Isa`] is the choice of a kernel at run
//! time. All kernels read the same bytes, give the same answers, and are safe for any input.

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod avx2;
mod isa;
mod kernel;
mod portable;
#[cfg(test)]
mod tests;

pub use isa::Isa;
pub(crate) use isa::{Choice, with_kernel};
pub use kernel::Lane;
pub(crate) use kernel::{ABSENT, Kernel, MAX_LOW_BITS, SLACK};
