//! The table of callbacks by which PostgreSQL knows the access method.

use pgrx::pg_guard;
use pgrx::pg_sys::{self, IndexAmRoutine, NodeTag, Oid};

use crate::method::{scan, write};
use crate::pg::call::export;
use crate::pg::{new_node, options};
use crate::planner::cost;

export!(tillite_handler, |_| {
    let routine = new_node::<IndexAmRoutine>(NodeTag::T_IndexAmRoutine);
    // `amoptionalkey` stays false. So every scan has an `@@` condition, and NULLs need no indexing.
    let methods = IndexAmRoutine {
        type_: NodeTag::T_IndexAmRoutine,
        // The strategies are `@@` and `<@>`.
        amstrategies: 2,
        amcanorderbyop: true,
        amusemaintenanceworkmem: true,
        ambuild: Some(write::build),
        ambuildempty: Some(write::build_empty),
        aminsert: Some(write::insert),
        ambulkdelete: Some(write::bulk_delete),
        amvacuumcleanup: Some(write::clean_up),
        amcostestimate: Some(cost::estimate),
        amoptions: Some(options::parse),
        amvalidate: Some(validate),
        ambeginscan: Some(scan::begin),
        amrescan: Some(scan::restart),
        amgettuple: Some(scan::next),
        amgetbitmap: Some(scan::fill_bitmap),
        amendscan: Some(scan::end),
        ..Default::default()
    };
    // SAFETY: the node has just been allocated.
    unsafe { routine.write(methods) };
    Ok(routine.into())
});

#[pg_guard]
unsafe extern "C-unwind" fn validate(class: Oid) -> bool {
    // SAFETY: the lookup raises an error if `class` is not an operator class.
    unsafe { pg_sys::get_opclass_input_type(class) == pg_sys::TEXTOID }
}
