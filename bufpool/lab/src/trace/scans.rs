//! Finds the parts of a trace in which a scan runs, so that a chart can shade them.

use std::ops::Range;

use super::loaded::Trace;

/// The trace is divided into this many parts, which is the finest that a chart can show.
const PARTS: u64 = 1000;

/// A run of this many sequential pages is a scan rather than one large block request.
const MIN_RUN: u64 = 256;

impl Trace {
    /// The ranges of requests in which at least a third belong to a scan. A request belongs to a
    /// scan if it has a bulk strategy. In a trace without strategies, it must instead be part of a
    /// long sequential run in its file.
    pub fn scans(&self) -> Vec<Range<u64>> {
        let part = self.requests().div_ceil(PARTS);
        let mut scanning = vec![0; PARTS as usize];
        let mut runs = foldhash::HashMap::<u32, (u64, u64)>::default();
        for (request, step) in (0..).zip(self.request_steps()) {
            let is_scan = if self.rings.is_empty() {
                let page = self.pages[self.steps[step] as usize];
                let (last, length) = runs.entry(page.file).or_default();
                let advance = page.number.wrapping_sub(std::mem::replace(last, page.number));
                *length = if advance <= 1 { *length + advance } else { 0 };
                *length >= MIN_RUN
            } else {
                self.ring_at(step).is_some()
            };
            scanning[(request / part) as usize] += u64::from(is_scan);
        }
        let mut scans: Vec<Range<u64>> = Vec::new();
        for (index, _) in (0..).zip(scanning).filter(|&(_, count)| count * 3 >= part) {
            let (start, end) = (index * part, self.requests().min((index + 1) * part));
            match scans.last_mut() {
                Some(scan) if scan.end == start => scan.end = end,
                _ => scans.push(start..end),
            }
        }
        scans
    }
}
