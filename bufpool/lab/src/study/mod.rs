//! Policies to learn from, rather than to run a database on.
//!
//! They use only what [`bufpool::policy`] exports, as a policy of your own would. Start with
//! `fifo.rs`. Each file says how it differs from the original algorithm. The algorithm comes first,
//! followed by `describe` and `reason`, which serve `bufpool explain`, and by `validate`.

mod cacheus;
mod fifo;
mod fwf;
mod gdsf;
mod landlord;
mod lfu;
mod lifo;
mod linux_two_list;
mod marker;
mod memcached;
mod mglru;
mod mru;
mod parts;
mod plru;
mod random;
mod redis_lfu;
mod redis_lru;
mod touch_count;

use bufpool::policy::PolicyKind;

/// The policies for study, in the order in which they are listed.
pub const STUDY: &[PolicyKind] = &[
    fifo::KIND,
    lifo::KIND,
    mru::KIND,
    lfu::KIND,
    random::KIND,
    marker::KIND,
    fwf::KIND,
    plru::KIND,
    redis_lru::KIND,
    redis_lfu::KIND,
    linux_two_list::KIND,
    mglru::KIND,
    memcached::KIND,
    touch_count::KIND,
    landlord::KIND,
    gdsf::KIND,
    cacheus::KIND,
];
