//! However a file was saved, it gives the same index as a clean one, or a message that says what to
//! do.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::{Value as Json, json};

use crate::sandbox::Sandbox;

const CSV: &str = "id,name,unit_price,added
1,Café crème,1234.5,2024-03-25
2,\"Tea, \"\"green\"\"\",7,2024-12-01
3,Œuf,-0.25,2023-01-02
";

fn expected() -> [Json; 3] {
    [
        json!({ "id": 1, "name": "Café crème", "unit_price": 1234.5, "added": "2024-03-25T00:00:00Z" }),
        json!({ "id": 2, "name": "Tea, \"green\"", "unit_price": 7, "added": "2024-12-01T00:00:00Z" }),
        json!({ "id": 3, "name": "Œuf", "unit_price": -0.25, "added": "2023-01-02T00:00:00Z" }),
    ]
}

fn json_lines() -> String {
    expected().map(|record| format!("{record}\n")).concat()
}

#[track_caller]
fn exported(name: &str, bytes: impl AsRef<[u8]>, flags: &str) -> Vec<Json> {
    let sandbox = Sandbox::new();
    sandbox.write(name, bytes);
    sandbox.ok(&format!("add index {name} {flags}"));
    sandbox.json("export index")
}

#[track_caller]
fn refused(name: &str, bytes: impl AsRef<[u8]>, words: &[&str]) {
    let sandbox = Sandbox::new();
    sandbox.write(name, bytes);
    sandbox.fails(&format!("add index {name}"), 1, words);
    assert_eq!(sandbox.count("index", "*"), 0);
}

/// `text` in every encoding and with every line end, and gzipped.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let (marked, mut zipped) = (
        format!("\u{feff}{text}"),
        GzEncoder::new(Vec::new(), Compression::fast()),
    );
    zipped.write_all(marked.as_bytes()).unwrap();
    vec![
        text.into(),
        text.trim_end().into(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', "\n\n").into(),
        utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(text).0.into(),
        zipped.finish().unwrap(),
        marked.into(),
    ]
}

#[test]
fn every_format_reads_alike_in_every_encoding_and_with_any_line_ends() {
    let tsv = "id\tname\tunit_price\tadded\n1\tCafé crème\t1234.5\t2024-03-25\n2\tTea, \"green\"\t7\t2024-12-01\n\
               3\tŒuf\t-0.25\t2023-01-02\n";
    let array = serde_json::to_string_pretty(&expected()).unwrap();
    for (name, text) in [
        ("a.csv", CSV),
        ("a.tsv", tsv),
        ("a.jsonl", &json_lines()),
        ("a.json", &array),
    ] {
        for bytes in savings(text) {
            assert_eq!(
                exported(name, &bytes, ""),
                exported(name, text, ""),
                "{name}: {bytes:?}"
            );
        }
        assert_eq!(exported(name, text, ""), expected(), "{name}");
    }
    for bytes in savings("first line, café\nsecond line\n") {
        let lines = [
            json!({ "id": 1, "body": "first line, café" }),
            json!({ "id": 2, "body": "second line" }),
        ];
        assert_eq!(exported("a.txt.gz", &bytes, ""), lines, "{bytes:?}");
    }
}

#[test]
fn a_table_as_a_spreadsheet_saves_it() {
    for text in [
        CSV.replace("id,name,unit_price,added", " ID , Name,Unit Price ,ADDED"),
        format!("Price list, 2024\n\n{CSV},,,\n"),
        format!("Price list,,,\n,,,\n{CSV}"),
        format!("{CSV}{CSV}"),
        CSV.replace("1234.5", "\"$1,234.50\"")
            .replace("-0.25", "(0.25)"),
        CSV.replace("2024-03-25", "3/25/2024")
            .replace("2024-12-01", "12/1/2024")
            .replace("2023-01-02", "1/2/23"),
        CSV.replace("2024-03-25", "25 Mar 2024")
            .replace("2024-12-01", "\"December 1, 2024\""),
        "sep=;\nid;name;unit_price;added\n1;Café crème;1.234,5;25.03.2024\n\
         2;\"Tea, \"\"green\"\"\";7;01.12.2024\n3;Œuf;-0,25;02.01.2023\n"
            .into(),
        "id;name;unit_price;added\n1;Café crème;1 234,50;25/03/2024\n\
         2;\"Tea, \"\"green\"\"\";7,00;01/12/2024\n3;Œuf;−0,25;02/01/2023\n"
            .into(),
    ] {
        assert_eq!(exported("a.csv", &text, ""), expected(), "{text}");
    }
}

#[test]
fn what_could_be_read_in_two_ways_names_the_flag_that_settles_it() {
    let (dates, numbers) = ("name,day\nx,01/02/2024\n", "name;size\nx;1,234\n");
    refused("a.csv", dates, &["a.csv, line 2", "01/02/2024", "--dates"]);
    assert_eq!(
        exported("a.csv", dates, "--dates day-first")[0]["day"],
        "2024-02-01T00:00:00Z"
    );
    assert_eq!(
        exported("a.csv", dates, "--dates month-first")[0]["day"],
        "2024-01-02T00:00:00Z"
    );
    refused("a.csv", numbers, &["a.csv, line 2", "1,234", "--decimal"]);
    assert_eq!(
        exported("a.csv", numbers, "--decimal comma")[0]["size"],
        1.234
    );
    assert_eq!(
        exported("a.csv", numbers, "--decimal point")[0]["size"],
        1234
    );

    let russian = encoding_rs::WINDOWS_1251.encode("привет, мир\n").0;
    refused("a.txt", &russian, &["line 1", "--encoding"]);
    assert_eq!(
        exported("a.txt", &russian, "--encoding windows-1251")[0]["body"],
        "привет, мир"
    );
    refused("a.csv", "1,tea\n2,milk\n", &["line 1", "--header"]);
    assert_eq!(
        exported("a.csv", "7,tea\n", "--header id,name"),
        [json!({ "id": 7, "name": "tea" })]
    );
    refused(
        "a.csv",
        "desk,1.25,2.50\nchair,3,4\n",
        &["line 1", "--header"],
    );
    refused("a.csv", "Dune,1965\nEmma,815\n", &["line 1", "--header"]);
    refused(
        "a.csv",
        "Herbert,1920,1986\nAusten,1775,1817\nHomer,,\n",
        &["line 1", "--header"],
    );
    assert_eq!(
        exported("a.csv", "town,2023,2024\nUme,7,8\n", "")[0]["2024"],
        8
    );
    refused("a.dat", CSV.replace("Tea,", "Tea"), &["--format"]);
    assert_eq!(exported("a.dat", CSV, "--format csv"), expected());
}

#[test]
fn a_file_that_is_cut_short_or_is_no_text_is_refused() {
    refused("a.csv", "id,name\n1,tea\n2,\"milk\n", &["line 3", "quote"]);
    refused(
        "a.csv",
        "id,name\n1,tea\n2,tea\n3,milk, fresh\n",
        &["line 4", "3 cells"],
    );
    refused("a.json", "[{\"id\":1},", &["never closed"]);
    refused(
        "a.jsonl.gz",
        &savings(&json_lines())[9][..60],
        &["a.jsonl.gz", "cannot read on"],
    );
    refused("a.xlsx", b"PK\x03\x04\x14\0\0\0", &["not a text file"]);
}

#[test]
fn nested_objects_become_dotted_names_and_arrays_several_values() {
    let record = json!({ "id": "a", "by": { "name": "Ann", "tags": ["x y", "z"], "none": null }, "new": true });
    let flat = json!({ "id": "a", "by.name": "Ann", "by.tags": ["x y", "z"], "new": true });
    assert_eq!(exported("a.jsonl", record.to_string(), ""), [flat]);
    assert_eq!(
        exported("a.jsonl", record.to_string(), "--ignore by"),
        [json!({ "id": "a", "new": true })]
    );
}

#[test]
fn flags_declare_types_and_the_index_remembers_them() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "id,zip,level,code\n1,01234,Not Found,12\n");
    sandbox.write(
        "a.jsonl",
        r#"{"id":2,"level":"Found","at":1711324800,"size":"12"}"#,
    );
    sandbox.ok("add index a.csv --keyword level --text code");
    sandbox.ok("add index a.jsonl --timestamp at --integer size");
    for (query, keys) in [
        ("01234·12", "1"),
        ("level:Found", "2"),
        ("at:2024-03-25·size:>11", "2"),
    ] {
        assert_eq!(
            sandbox.keys(&format!("search index {query}")),
            keys,
            "{query}"
        );
    }
    sandbox.fails(
        "add other a.csv --integer level",
        1,
        &["line 2", "level", "not an integer"],
    );
}

#[test]
fn a_folder_gives_a_document_for_each_text_file() {
    let sandbox = Sandbox::new();
    for (number, bytes) in savings("café granite\n").into_iter().enumerate() {
        sandbox.write(&format!("notes/deep/{number:02}.txt"), bytes);
    }
    sandbox.write("notes/.hidden", "café granite");
    sandbox.write("notes/picture.png", b"\x89PNG\0\0granite");
    sandbox.ok("add notes/index notes");
    assert_eq!(
        [
            sandbox.count("notes/index", "*"),
            sandbox.count("notes/index", "café")
        ],
        [11, 11]
    );
    assert_eq!(
        sandbox.keys("search notes/index granite -k 1"),
        "notes/deep/00.txt"
    );
}

#[test]
fn an_odd_cell_is_no_value_or_is_pointed_out() {
    assert_eq!(
        exported("a.csv", "name,city,\nAnn,Paris,vip\nBob,Rome,new\n", "")[0]["column_3"],
        "vip"
    );
    assert_eq!(
        exported("a.csv", CSV.replace(",7,", ",#DIV/0!,"), "")[0],
        expected()[0]
    );
    assert_eq!(
        exported(
            "a.jsonl",
            json_lines().replace("\"id\":1", "\"id\":1.0"),
            ""
        )
        .len(),
        3
    );
    for (text, cell) in [
        (format!("{CSV}Total,,9,\n"), "Total"),
        (CSV.replace(",7,", ",about 7,"), "about 7"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("a.csv", text);
        assert!(
            sandbox
                .run("add index a.csv")
                .err
                .contains(&format!("as text, because of {cell:?}"))
        );
    }
}

#[test]
fn a_row_that_is_too_long_is_reported_at_its_own_line() {
    let cell = "x".repeat(2 * tillite::limits::DOCUMENT_BYTES + (1 << 20));
    for quote in ["", "\""] {
        let sandbox = Sandbox::new();
        sandbox.write(
            "a.csv",
            format!("id,body\n1,a\n2,{quote}{cell}{quote}\n3,b\n"),
        );
        sandbox.fails("add index a.csv", 1, &["line 3:", "exceeds the limit"]);
    }
}
