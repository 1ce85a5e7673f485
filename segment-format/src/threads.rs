//! The threads that a host lends for compressing stored fields, and for reordering documents.

/// A piece of work for [`Threads`].
pub type Task<'a> = Box<dyn FnOnce() + Send + 'a>;

/// Threads that a host lends. No result depends on how many they are.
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
