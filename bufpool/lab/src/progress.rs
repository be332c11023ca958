//! Progress on standard error, drawn only on a terminal and erased when dropped.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A progress bar that threads can share.
pub struct Progress(ProgressBar);

impl Progress {
    /// A bar that is full after `total` steps.
    pub fn new(task: impl Into<String>, total: u64) -> Self {
        Self::styled(ProgressBar::new(total), task, "{msg} [{bar:30}] {percent}%, {eta} left")
    }

    /// A running count, for work of unknown length.
    pub fn counter(task: impl Into<String>) -> Self {
        Self::styled(ProgressBar::no_length(), task, "{msg} {human_pos}")
    }

    /// The elapsed time, for work that does not report its progress.
    pub fn spinner(task: impl Into<String>) -> Self {
        let spinner = Self::styled(ProgressBar::no_length(), task, "{msg} {elapsed}");
        spinner.0.enable_steady_tick(std::time::Duration::from_millis(500));
        spinner
    }

    fn styled(bar: ProgressBar, task: impl Into<String>, template: &str) -> Self {
        let style = ProgressStyle::with_template(template).expect("the templates are valid");
        let bar = bar.with_style(style.progress_chars("=> "));
        Self(bar.with_message(task.into()).with_finish(ProgressFinish::AndClear))
    }

    /// This reads the clock, so call it once per batch of requests.
    pub fn advance(&self, steps: u64) {
        self.0.inc(steps);
    }
}
