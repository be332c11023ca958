//! The colours and dashes of a chart's lines.

use super::chart::Line;

/// Gives each name a colour and a pattern of dashes, so that no line is told by colour alone.
#[derive(Debug, Default)]
pub(super) struct LineStyles(Vec<String>);

impl LineStyles {
    /// As many as `plot.css` defines. They have no common factor, so 45 lines all differ. The
    /// policies that `sim` compares by default each get a colour of their own.
    const COLOURS: usize = 9;
    const DASHES: usize = 5;

    /// The CSS classes of `line`.
    pub(super) fn classes(&mut self, line: &Line) -> String {
        if line.is_bound {
            return "bound".to_owned();
        }
        let style = self.0.iter().position(|name| *name == line.name).unwrap_or_else(|| {
            self.0.push(line.name.clone());
            self.0.len() - 1
        });
        format!("colour{} dash{}", style % Self::COLOURS, style % Self::DASHES)
    }
}
