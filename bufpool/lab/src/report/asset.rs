//! The CSS and JavaScript that a report embeds.

/// The style sheet and the script of one kind of block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Asset {
    pub(crate) style: &'static str,
    pub(crate) script: &'static str,
}
