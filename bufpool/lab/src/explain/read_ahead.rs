//! Says what read-ahead has done in a step.

use bufpool::policy::Resident;

use super::script::{Request, Script};

/// The sentences, each after a space, on what read-ahead has to do with `request`, which has turned
/// the frames `before` into those `after`.
pub(super) fn explanation(
    script: &Script,
    request: Request,
    before: &[Option<Resident>],
    after: &[Option<Resident>],
) -> String {
    let is_unused = |frames: &[Option<Resident>]| {
        frames.iter().flatten().any(|it| it.page == request.page && it.is_read_ahead)
    };
    let is_first_use = is_unused(before) && !is_unused(after);
    let mut text = String::from(if is_first_use { " It was read ahead." } else { "" });
    let loads = before.iter().zip(after).filter(|(old, new)| old != new);
    let mut loads: Vec<_> = loads
        .filter_map(|(old, new)| Some((new.filter(|it| it.is_read_ahead)?.page, *old)))
        .collect();
    loads.sort_unstable_by_key(|(page, _)| page.number);
    let pages: Vec<_> = loads.iter().map(|&(page, _)| script.name(page)).collect();
    if !pages.is_empty() {
        let how = if is_first_use { "before it needs them" } else { "in the same batch" };
        text += &format!(" The run is sequential, so the pool reads {} {how}.", pages.join(", "));
    }
    let victims = loads.iter().filter_map(|(_, old)| Some(script.name(old.as_ref()?.page)));
    let victims = victims.collect::<Vec<_>>().join(", ");
    if !victims.is_empty() {
        text += &format!(" That evicts {victims}.");
    }
    text
}
