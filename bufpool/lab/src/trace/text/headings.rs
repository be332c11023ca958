//! The column headings that the reader recognises.

use super::values::keyword;

/// Headings of pages, as keywords. The first list that has a match decides.
pub(super) const PAGE: [&[&str]; 3] = [
    &["page", "pages", "pageid", "pageno", "pagenum", "pagenumber", "pgno"],
    &["block", "blockid", "blockno", "blocknum", "blocknumber", "blkno", "lbn", "lba"],
    &["key", "object", "objectid", "objid", "item"],
];
/// Headings of the columns that identify a page's file. All that are present are combined.
pub(super) const FILE: &[&str] = &[
    "file",
    "fileid",
    "fileno",
    "filename",
    "relation",
    "relfilenode",
    "fork",
    "forknum",
    "table",
    "space",
    "spaceid",
    "device",
    "deviceid",
    "disk",
    "disknumber",
    "volume",
    "volumeid",
];
pub(super) const ACTION: &[&str] = &["op", "operation", "opcode", "rw", "iotype", "ev"];
pub(super) const IS_WRITE: &[&str] = &["write", "iswrite"];
/// Headings that mean the page only where there is no other column.
const LONE: &[&str] = &["id", "name", "url", "address", "addr", "reference", "request"];
const OTHER: &[&str] = &["strategy", "ring", "offset", "size", "time", "timestamp"];

pub(super) fn is_page_heading(heading: &[u8]) -> bool {
    PAGE.concat().contains(&keyword(heading).as_str())
}

pub(super) fn is_lone_heading(heading: &[u8]) -> bool {
    is_heading(heading) || LONE.contains(&keyword(heading).as_str())
}

pub(super) fn is_heading(heading: &[u8]) -> bool {
    is_page_heading(heading)
        || [FILE, ACTION, IS_WRITE, OTHER].concat().contains(&keyword(heading).as_str())
}
