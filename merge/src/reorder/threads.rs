//! The threads that a host lends to a reordering. This crate starts none of its own.

/// A piece of work for [`Threads`].
pub type Task<'a> = Box<dyn FnOnce() + Send + 'a>;

/// Threads that a host lends to a reordering. The result does not depend on how many they are.
pub trait Threads {
    /// How many tasks can run at once.
    fn count(&self) -> usize;

    /// Runs all of `tasks`, and returns when they have ended.
    fn run(&self, tasks: Vec<Task<'_>>);
}

/// Only the calling thread.
#[derive(Clone, Copy, Debug)]
pub struct ThisThread;

impl Threads for ThisThread {
    fn count(&self) -> usize {
        1
    }

    fn run(&self, tasks: Vec<Task<'_>>) {
        tasks.into_iter().for_each(|task| task());
    }
}
