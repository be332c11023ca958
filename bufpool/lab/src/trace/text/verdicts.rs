//! Reads the file that `sim --verdicts` names.

use std::io::Read;

use anyhow::Result;

use super::columns::Headings;
use super::layout::Layout;
use super::records::each_record;
use super::values;
use crate::trace::input::Input;
use crate::trace::options::ReadOptions;

/// Reads the column `engine_hit`, which says whether each request hit in the recorded engine.
pub fn read_verdicts(bytes: impl Read) -> Result<Vec<bool>> {
    let input = Input::decompressed(bytes)?.decoded()?;
    let options = ReadOptions { column: Some("engine_hit".to_owned()), ..ReadOptions::default() };
    let layout = Layout::of(&input, &options)?;
    let headings = Headings::of(&layout);
    let &[column] = &headings.among(&["enginehit"])[..] else {
        return Err(headings.error("the verdicts need one column `engine_hit`"));
    };
    let mut verdicts = Vec::new();
    each_record(input, &layout, |record| {
        values::boolean(record.get(column)).map(|hit| verdicts.push(hit))
    })?;
    Ok(verdicts)
}
