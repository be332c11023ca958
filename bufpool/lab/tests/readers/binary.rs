//! Binary formats and compression.

use std::io::Read;

use bufpool_lab::trace::Action;

use crate::{assert_rejected, pages, requests};

fn vscsi(command: u16, lbn: u64, bytes: u32) -> Vec<u8> {
    let [serial, bytes, segments] = [9, bytes, 1].map(u32::to_le_bytes);
    let [command, version] = [command, 0x100].map(u16::to_le_bytes);
    [&serial[..], &bytes, &segments, &command, &version, &lbn.to_le_bytes(), &[0; 8]].concat()
}

fn oracle_general(id: u64, next: i64) -> Vec<u8> {
    [&[0; 4][..], &id.to_le_bytes(), &512_u32.to_le_bytes(), &next.to_le_bytes()].concat()
}

#[test]
fn raw_numbers_need_their_width_and_order() {
    let numbers: Vec<u64> = (0..30_000).map(|index| 1 + index % 1000).collect();
    let encode = |encode: fn(u64) -> Vec<u8>| {
        numbers.iter().flat_map(|&number| encode(number)).collect::<Vec<u8>>()
    };
    for (format, bytes) in [
        ("u32le", encode(|number| (number as u32).to_le_bytes().into())),
        ("u32be", encode(|number| (number as u32).to_be_bytes().into())),
        ("u64le", encode(|number| number.to_le_bytes().into())),
        ("u64be", encode(|number| number.to_be_bytes().into())),
    ] {
        let flag = format!("--format {format}");
        assert_eq!(pages(&bytes, &flag), numbers);
        assert_rejected(&bytes, "", &["--format", &format!("looks like {format}")]);
        assert_rejected(&bytes, "--format text", &["binary"]);
        assert_rejected(&bytes, "--format vscsi", &["record 1 "]);
        assert_rejected(&bytes[..bytes.len() - 1], &flag, &["record 30,000", "truncated"]);
        assert_eq!(
            pages(&bytes[..bytes.len() - 1], &format!("{flag} --limit 29999")),
            numbers[..29_999]
        );
    }
    assert_rejected("100\n200\n300\n400\n", "--format u32le", &["this is text"]);
}

#[test]
fn vscsi_is_detected_and_can_be_split_into_pages() {
    let bytes = [vscsi(0x28, 4, 8192), vscsi(0x35, 0, 0), vscsi(0x2a, 80, 512)].concat();
    let steps: Vec<_> = requests(&bytes, "").iter().map(|step| (step.page, step.action)).collect();
    assert_eq!(steps, [(4, Action::Read), (80, Action::Write)]);
    assert_eq!(
        pages(&bytes, "--offset-column lbn --sector-size 512 --size-column size"),
        [0, 1, 2, 10]
    );
    assert_rejected(&bytes, "--column page", &["`lbn`"]);
}

#[test]
fn oracle_general_is_detected_by_its_pointers() {
    let records = |next| {
        [oracle_general(5, next), oracle_general(6, -1), oracle_general(5, i64::MAX)].concat()
    };
    assert_eq!(pages(records(2), ""), [5, 6, 5]);
    assert_eq!(pages(records(3), ""), [5, 6, 5]);
    assert_rejected(records(-7), "", &["--format"]);
}

#[test]
fn compression_is_detected_and_damage_reported() {
    let text: String = (0..20_000).map(|page| format!("{page}\n")).collect();
    let text = text.as_bytes();
    let encoders: [(&str, Box<dyn Read>); 3] = [
        ("gzip", Box::new(flate2::read::GzEncoder::new(text, flate2::Compression::fast()))),
        ("zstd", Box::new(zstd::stream::read::Encoder::new(text, 1).unwrap())),
        ("xz", Box::new(liblzma::read::XzEncoder::new(text, 0))),
    ];
    for (name, mut encoder) in encoders {
        let mut packed = Vec::new();
        encoder.read_to_end(&mut packed).unwrap();
        assert_eq!(pages(&packed, ""), Vec::from_iter(0..20_000));
        assert_eq!(pages(packed.repeat(2), "").len(), 40_000, "{name} files may be joined");
        for length in [8, packed.len() / 2, packed.len() - 1] {
            assert_rejected(&packed[..length], "", &[name, "truncated", "unpacked bytes"]);
        }
    }
    assert_rejected(b"PK\x03\x04....", "", &["zip"]);
    assert_rejected(b"BZh91AY&SY", "", &["bzip2"]);
}
