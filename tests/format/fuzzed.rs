//! The fuzz target `page_file`, on the inputs that are kept and on some random ones.

use crate::session;

/// Forges the first header so that the eight bytes at `offset` hold the highest counter allowed.
fn with_last_counter(offset: u8) -> Vec<u8> {
    let (start, forge_block, first_place, eight_bytes_of_a_field) = ([1, 0], 2, [0, 0], 28);
    let step = [&start[..], &[forge_block], &first_place, &[eight_bytes_of_a_field, offset, 0]];
    [&step.concat()[..], &((1_u64 << 61) - 1).to_le_bytes()].concat()
}

#[test]
fn a_commit_past_the_last_generation_or_batch_number_destroys_no_header() {
    let (open_and_allocate, write, sync) = (&[8, 0, 0, 0][..], &[10, 0, 0, 7], &[15, 0, 0]);
    for offset in [56, 72] {
        session::run(&[&with_last_counter(offset), open_and_allocate, write, sync].concat());
    }
}

#[test]
fn random_sessions() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        session::run(&Vec::from_iter((0..200).map(|_| rng.u8(..))));
    }
}
