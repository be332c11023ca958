//! Text as people save and type it.

use bufpool_lab::trace::{Action, MAX_LINE, Strategy, read_verdicts};

use crate::{assert_rejected, pages, read, requests};

const CLEAN: [u64; 4] = [7, 1000, 7, 25];

#[test]
fn a_list_is_the_same_however_it_is_typed() {
    for text in [
        "7\n1000\n7\n25\n",
        "7\r\n1000\r\n7\r\n25",
        "7\r1000\r\n7\n25\r\x1a",
        "\u{feff}7\n1000\n\u{feff}7\n25\n",
        "  7 \n\n\t1000\n \n7\n25\n\n\n",
        "# pages\n7 # root\n*\n1000 #leaf\n// again\n7\n25\n",
        "```text\n7\n1000\n7\n25\n```\n",
        "7 1000 7 25",
        "7, 1000,7 ,25,\n",
        "7;1000;7;25\n",
        "7\t1000\t7\t25\n",
        "7,\n1000,\n7,\n25\n",
        "\"7\"\n'1000'\n\"7\"\n\"25\"\n",
        "PAGE\n7\n1000\n7\n25\n",
        "Page ID,,\n7,,\n1000,,\n,,\n7,,\n25,,\n",
        "My trace of 3 May\n\npage\n7\n1000\n7\n25\n",
        "My trace of 3 May\n7\n1000\n7\n25\n",
        "Lesson three\n7 1000 7 25\n",
        "Seite\n7\n1000\n7\n25\n",
        "page\n7\n1000\npage\n7\n25\n",
        "7\u{200b}\n1000\u{a0}\n\u{a0}\n\u{200e}7\n25\n",
        "7\u{a0}1000\u{a0}7\u{3000}25\n",
        "7\n1\u{a0}000\n7\n25\n",
        "“7”\n‘1000’\n„7“\n25\n",
        "7，1000、7；25\n",
    ] {
        assert_eq!(pages(text, ""), CLEAN, "{text:?}");
    }
    assert_eq!(pages("7 1000\n7, 25", "--format text"), CLEAN);
    assert_eq!(pages("99\n98\n7\n1000\n7\n25\n9", "--skip-lines 2 --limit 4"), CLEAN);
}

#[test]
fn a_number_is_the_same_however_it_is_spelled() {
    for thousand in [
        "+1000",
        "001000",
        "0x3E8",
        "1e3",
        "1.0E+03",
        "10000e-1",
        "1000.0",
        "1000.",
        "1000,00",
        "1_000",
        "1'000",
        "1 000",
        "1\u{a0}000",
        "1\u{202f}000",
        "1,000.00",
        "1.000,0",
        "１０００",
    ] {
        assert_eq!(
            pages(format!("op;page\nr;7\nr;{thousand}\nr;7\nr;25"), ""),
            CLEAN,
            "{thousand}"
        );
    }
    assert_eq!(pages(b"op;page\nr;7\nr;1\xa0000\nr;7\nr;25", ""), CLEAN);
    assert_eq!(pages("1.8446744073709551615e19\n18446744073709551615", ""), [u64::MAX; 2]);
}

#[test]
fn a_separator_before_three_zeros_needs_evidence_or_a_flag() {
    assert_rejected("page\n7\n1.000\n", "", &["line 3", "--thousands ."]);
    assert_eq!(pages("page\n7\n1.000\n", "--thousands ."), [7, 1000]);
    assert_eq!(pages("page\n7\n1.000\n", "--thousands none"), [7, 1]);
    assert_eq!(pages("page\n1.000\n2.345\n", ""), [1000, 2345]);
    assert_eq!(pages("page\n1.000\n2345.000\n", ""), [1, 2345]);
    assert_eq!(pages("page\n1,000\n1,234,567\n", ""), [1000, 1_234_567]);
    assert_rejected("1,234\n5,678\n", "", &["line 1", "--thousands"]);
    assert_eq!(pages("1,234\n5,678\n", "--thousands ,"), [1234, 5678]);
}

#[test]
fn utf16_is_read_with_or_without_its_mark() {
    for text in ["\u{feff}page\top\r\n7\tr\r\n1000\tr\r\n7\tr\r\n25\tr\r\n", "7\n1000\n7\n25"] {
        for encode in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_eq!(pages(text.encode_utf16().flat_map(encode).collect::<Vec<u8>>(), ""), CLEAN);
        }
    }
}

#[test]
fn a_table_is_the_same_however_it_is_saved() {
    let clean = requests("file,page,op\n1,7,r\n2,7,w\n1,9,r\n", "");
    let triples: Vec<_> =
        clean.iter().map(|request| (request.file, request.page, request.action)).collect();
    assert_eq!(triples, [(1, 7, Action::Read), (2, 7, Action::Write), (1, 9, Action::Read)]);
    for text in [
        &b"sep=;\r\nFile;Page;Op\r\n1;7;R\r\n2;7;W\r\n;;\r\n1;9;R\r\n"[..],
        b"op\tPage No.\tFile ID\nread\t7\t1\nWRITE\t7\t2\nRead\t9\t1\n",
        b"file  page  op\n   1     7   r\n   2     7   w\n   1     9   r\n",
        b"| file | page | op |\n|---|---|---|\n| 1 | 7 | r |\n| 2 | 7 | w |\n| 1 | 9 | r |\n",
        b"\"file\", \"page\", \"op\",\n\"1\", \"7\", \"28\",\n\"2\", \"7\", \"2a\",\n\"1\", \"9\", \"28\",\n",
        b"Page trace, caf\xe9\nPage size,4096\n\nfile,page,op,note\n1,7,r,\xe9t\xe9\n2,7,w\n1,9,r,\n",
        b"note,file,page,type\n\"a,\"\"b\n\n# c\",1,7,r\n,2,7,w\n,1,9,r\n",
        b"id,file,page,is_write\n1,1,7,0\n2,2,7,TRUE\n3,1,9,no\n",
    ] {
        assert_eq!(requests(text, ""), clean, "{}", String::from_utf8_lossy(text));
    }
    assert_eq!(requests("1 7 R\n2 7 W\n1 9 R\n", "--file-column 1 --column 2"), clean);
    assert_eq!(
        requests("eins,zwei,drei\n1,7,r\n2,7,w\n1,9,r\n", "--file-column eins --column ZWEI"),
        clean
    );
    assert_eq!(pages("R 7\nW 1000\nR 7\nR 25\n", ""), CLEAN);
}

/// Each page as the position of its first request.
fn pattern(text: impl AsRef<[u8]>, flags: &str) -> Vec<usize> {
    let pages = pages(text, flags);
    pages.iter().map(|page| pages.iter().position(|first| first == page).unwrap()).collect()
}

#[test]
fn pages_may_have_names() {
    for text in [
        "A B C A",
        "a\nblock\nc\nA\n",
        "url\n/a\n/b\n/c\n/a\n",
        "Cities visited\nParis\nRome\nOslo\nparis\n",
        "key,op\nNew York,get\nNew Delhi,set\nYork,get\n\"new york\",get\n",
        "甲，乙\n甲\n乙\n甲，乙\n",
        "caf\u{e9}\ncafe\nb\nCAFE\u{301}\n",
    ] {
        assert_eq!(pattern(text, ""), [0, 1, 2, 0], "{text:?}");
    }
    assert_eq!(pattern(b"\x83A\n\x83a\n\xe9\n\x83A\n", ""), [0, 1, 2, 0]);
    assert_eq!(pattern("a A 1e3 1000", "--names --match-case"), [0, 1, 2, 3]);
}

#[test]
fn skipped_lines_and_merged_names_get_a_note() {
    let notes = |text: &[u8]| read(text, "").unwrap().1.notes.join("\n");
    assert!(notes(b"a b A").contains("--match-case"));
    assert!(notes(b"a b \xe9").contains("byte for byte"));
    assert!(notes(b"Some title\n1\n2\n").contains("line 2"));
    assert_eq!(notes(b"page\n1\n2\n"), "");
}

#[test]
fn an_invalid_page_is_never_skipped() {
    for bad in ["-3", "2.5", "12x", "N/A", "#N/A", "NaN", "18446744073709551616", "1.23457E+11"] {
        assert_rejected(format!("{bad}\n1\n2\n3\n"), "", &["line 1", bad]);
        assert_rejected(format!("1\n2\n\n{bad}\n3\n"), "", &["line 4", bad]);
    }
    assert_rejected("page,op\n1,r\n,r\n", "", &["line 3", "missing"]);
    assert_rejected("page,op\n1,r\n2,x\n", "", &["line 3", "--op-column"]);
    assert_rejected("page,op\n1,r\n2,\n", "", &["line 3", "missing"]);
    assert_rejected(b"page,op\n1,r\n2,w\xe9\n", "", &["line 3", "--op-column"]);
    assert_rejected(b"page,strategy\n1,normal\n2,\xcd\xee\n", "", &["line 3", "strategy"]);
    assert_rejected("1\u{2028}2\u{2028}1", "", &["line 1", "control character"]);
    assert_rejected(b"\xff\xfe\0\x001\0\0\0\n\0\0\0", "", &["UTF-32"]);
    assert_rejected("name,page\na,1\nb,2\nTotal,3\n", "", &["line 4", "totals"]);
    assert_rejected("a\nb\x1b[0m\nc\n", "", &["line 2", "control character"]);
    assert_rejected("{\"page\":1}\n{\"page\":2}\n", "", &["line 1", "JSON"]);
}

#[test]
fn an_ambiguity_error_names_the_flag() {
    assert_rejected("1,2\n3,4\n", "", &["line 1", "--column", "--format text"]);
    assert_rejected("1\n2\n3 4\n5\n", "", &["line 3", "--format text"]);
    assert_rejected("time,offset,size\n1,2,3\n", "", &["`offset`", "--offset-column"]);
    assert_rejected("page,page_id\n1,2\n", "", &["several", "--column"]);
    assert_rejected("op\nr\nw\n", "", &["--column"]);
    assert_rejected("time,page\n1,2\n", "--column nope", &["`nope`", "`time`, `page`"]);
    assert_rejected("time,page\n1,2\n", "--format text", &["header"]);
    assert_rejected("time,page\n1,2\n2,3\n3,1,234\n", "", &["line 4", "more than"]);
}

#[test]
fn an_empty_or_truncated_file_is_reported() {
    for text in ["", "\n\n", "\u{feff}", "# nothing\n", "file,page\n", "page"] {
        assert_rejected(text, "", &["empty"]);
    }
    assert_rejected("page,time\n10,1\n20,2\n3", "", &["line 4", "truncated"]);
    assert_rejected("page,note\n1,a\n2,b\n3,\"c\n4,d\n", "", &["line 4", "quote"]);
    assert_rejected("1 1 0 0\n5 2 0 1\n9 2 0 2\n7 1", "", &["line 4", "truncated"]);
}

#[test]
fn lines_have_a_limit_and_may_end_anywhere_in_a_read() {
    let longest = "7 ".repeat(MAX_LINE / 2);
    assert_eq!(pages(format!("{longest}\r\n"), "").len(), MAX_LINE / 2);
    assert_rejected(format!("1\n2\n{longest}7"), "", &["line 3", "1 MiB"]);
    // Lines of three bytes put a line end across any power of two.
    assert_rejected("1\r\n".repeat(400_000) + "x", "", &["line 400,001"]);
}

#[test]
fn runs_and_blocks_become_pages() {
    assert_eq!(pages("10 3 0 0\n5 1 0 1\n", ""), [10, 11, 12, 5]);
    assert_eq!(pages("10 3 7 9\n", "--format arc --limit 2"), [10, 11]);
    let blocks = "offset,size\n2048,8192\n4096,4096\n9,0\n";
    assert_eq!(pages(blocks, "--offset-column offset --size-column size"), [0, 1, 2, 1]);
    assert_eq!(pages(blocks, "--offset-column 1 --sector-size 512 --page-size 1MiB"), [1, 2, 0]);
    assert_rejected("1 99999999999 0 0\n", "--format arc", &["line 1", "limit"]);
    assert_rejected("18446744073709551615 2 0 0\n", "--format arc", &["2^64"]);
    assert_rejected("18446744073709551615,9\n", "--offset-column 1 --size-column 2", &["2^64"]);
}

#[test]
fn events_carry_pins_and_rings_and_only_pins_count() {
    let events = "ev,file,page,strategy,ring\npin,0,1,Bulk Read,3\nunpin,0,1,,\npin,0,2,normal,0\npin,0,3,normal,0\n";
    let steps = requests(events, "--limit 2")
        .into_iter()
        .map(|step| (step.action, step.strategy, step.ring));
    let ring_pin = (Action::Pin, Some(Strategy::BulkRead), 3);
    assert_eq!(
        steps.collect::<Vec<_>>(),
        [ring_pin, (Action::Unpin, None, 0), (Action::Pin, None, 0)]
    );
    assert_eq!(read_verdicts(&b"page,engine_hit\n1,0\n1,1\n"[..]).unwrap(), [false, true]);
    assert!(read_verdicts(&b"page,op\n1,r\n"[..]).is_err());
}
