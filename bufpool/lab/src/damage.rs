//! How `check` and `salvage` show a damaged part of a page file.

use bufpool::Place;

use crate::output::Cell;

/// The first and the last page that `place` concerns.
pub fn page_cells(place: &Place) -> [Cell; 2] {
    match place {
        Place::Map(pages) | Place::Pages(pages) => {
            [pages.start, pages.end.saturating_sub(1)].map(Cell::Count)
        }
        _ => [Cell::Empty, Cell::Empty],
    }
}
