//! Whole-system tests, in one program so that they link once.

mod columns;
mod compatibility;
mod concurrency;
mod crash;
mod damage;
mod field_options;
mod fts5;
mod fuzz;
mod habits;
mod layouts;
mod lifecycle;
mod limits;
mod metadata;
mod model;
mod pool;
mod queries;
mod ranking;
mod retention;
mod stages;
mod text;
