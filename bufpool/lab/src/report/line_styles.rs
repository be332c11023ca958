//! The colours and dashes of a chart's lines.

use super::chart::Line;

/// Assigns each name a colour and a dash pattern, so that lines do not differ by colour alone.
#[derive(Debug, Default)]
pub(super) struct LineStyles(Vec<String>);

impl LineStyles {
    /// `plot.css` defines this many colours and dash patterns. The two numbers have no common
    /// factor, so 45 lines all differ. Each default policy of `sim` gets a colour of its own.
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
