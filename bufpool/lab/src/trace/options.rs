//! The flags that say how to read a trace.

use std::fmt;

use clap::ValueEnum;

use crate::units::{parse_bytes, parse_count, parse_positive};

/// The commonest page size of databases and of operating systems.
const DEFAULT_PAGE_SIZE: u64 = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// Every value is a page; values are separated by commas, semicolons, spaces or line ends
    #[value(alias = "lirs", alias = "txt")]
    Text,
    /// A table with one request per row, with or without a header
    #[value(alias = "tsv")]
    Csv,
    /// The ARC trace format, with lines of `start count ignored serial`
    Arc,
    /// VMware's 32-byte block records
    Vscsi,
    /// libCacheSim's 24-byte records
    #[value(alias = "oracleGeneral")]
    OracleGeneral,
    /// 32-bit page numbers, little-endian
    U32le,
    /// 32-bit page numbers, big-endian
    U32be,
    /// 64-bit page numbers, little-endian
    U64le,
    /// 64-bit page numbers, big-endian
    U64be,
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.to_possible_value().expect("no format is hidden").get_name())
    }
}

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading the trace")]
pub struct ReadOptions {
    /// The format of the trace, if it cannot be detected from the contents
    #[arg(long, ignore_case = true)]
    pub format: Option<Format>,
    /// Stop after this many page requests
    #[arg(long, value_name = "N", value_parser = parse_positive)]
    pub limit: Option<u64>,
    /// The column that holds the page, by name or by number starting from 1
    #[arg(long, conflicts_with = "offset_column")]
    pub column: Option<String>,
    /// The column that holds the offset of a block request; the request is split into pages
    #[arg(long, value_name = "COLUMN")]
    pub offset_column: Option<String>,
    /// The number of bytes in one unit of the offsets [default: 1]
    #[arg(long, value_name = "BYTES", requires = "offset_column", value_parser = parse_length)]
    pub sector_size: Option<u64>,
    /// The column that holds the size of a block request, in bytes
    #[arg(long, value_name = "COLUMN", requires = "offset_column")]
    pub size_column: Option<String>,
    /// The size of a page, for block requests and for pool sizes in bytes [default: 4096]
    #[arg(long, value_name = "BYTES", value_parser = parse_length)]
    pub page_size: Option<u64>,
    /// The column that says which file a page belongs to, or `none`
    #[arg(long, value_name = "COLUMN")]
    pub file_column: Option<String>,
    /// The column that says whether a request is a read or a write, or `none`
    #[arg(long, value_name = "COLUMN")]
    pub op_column: Option<String>,
    /// Treat pages and files as names, even if they look like numbers
    #[arg(long)]
    pub names: bool,
    /// Treat names that differ only in letter case as different
    #[arg(long)]
    pub match_case: bool,
    /// The thousands separator, as in 1,000 or 1.000
    #[arg(long, value_name = "MARK", value_parser = [",", ".", "none"])]
    pub thousands: Option<String>,
    /// Skip this many lines at the start
    #[arg(long, value_name = "N", value_parser = parse_count)]
    pub skip_lines: Option<u64>,
}

impl ReadOptions {
    pub fn page_size(&self) -> u64 {
        self.page_size.unwrap_or(DEFAULT_PAGE_SIZE)
    }

    /// The column that holds a request's address, which is either a page or an offset.
    pub(super) fn address_column(&self) -> Option<&str> {
        self.column.as_deref().or(self.offset_column.as_deref())
    }

    pub(super) fn names_a_column(&self) -> bool {
        let others = [&self.file_column, &self.op_column].into_iter().flatten();
        self.address_column().is_some() || others.into_iter().any(|column| !is_none(column))
    }
}

/// Whether a column flag turns its column off.
pub(super) fn is_none(column: &str) -> bool {
    column.eq_ignore_ascii_case("none")
}

fn parse_length(text: &str) -> Result<u64, String> {
    Some(parse_bytes(text)?).filter(|&bytes| bytes > 0).ok_or_else(|| "must be at least 1".into())
}
