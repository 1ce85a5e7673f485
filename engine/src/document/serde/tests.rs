#![allow(clippy::unwrap_used)]

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Document, Timestamp};

#[derive(Serialize, Deserialize, Debug, PartialEq, Clone)]
enum Origin {
    Glacial,
    Volcanic,
}

#[derive(Serialize, Deserialize, Debug, PartialEq, Clone)]
struct Finder {
    name: String,
    papers: Vec<u16>,
}

#[derive(Serialize, Deserialize, Debug, PartialEq, Clone)]
struct Rock {
    description: String,
    #[serde(serialize_with = "crate::serialize_keyword")]
    tags: Vec<String>,
    origin: Origin,
    is_porous: bool,
    hardness: Option<f32>,
    found: Timestamp,
    finder: Finder,
    #[serde(rename = "place.country")]
    country: String,
    minerals: BTreeMap<String, i64>,
}

fn rock() -> Rock {
    Rock {
        description: "Glacial till".into(),
        tags: vec!["old".into(), "grey".into()],
        origin: Origin::Glacial,
        is_porous: false,
        hardness: Some(6.1),
        found: "1906-05-01T12:00:00.000001Z".parse().unwrap(),
        finder: Finder {
            name: "survey".into(),
            papers: vec![7],
        },
        country: "South Africa".into(),
        minerals: [("quartz".into(), 60)].into(),
    }
}

#[test]
fn a_struct_becomes_typed_fields_and_comes_back() {
    let expected = Document::new()
        .text("description", "Glacial till")
        .keyword("tags", "old")
        .keyword("tags", "grey")
        .keyword("origin", "Glacial")
        .keyword("is_porous", "false")
        .float("hardness", 6.1)
        .timestamp("found", rock().found)
        .text("finder.name", "survey")
        .integer("finder.papers", 7)
        .text("place.country", "South Africa")
        .integer("minerals.quartz", 60);
    assert_eq!(Document::from_serde(&rock()).unwrap(), expected);
    assert_eq!(expected.to_serde::<Rock>().unwrap(), rock());
}

#[test]
fn what_is_empty_comes_back_empty() {
    let mut rock = rock();
    rock.origin = Origin::Volcanic;
    rock.tags.clear();
    rock.hardness = None;
    rock.finder.papers.clear();
    rock.minerals.clear();
    let document = Document::from_serde(&rock).unwrap();
    assert_eq!(document.to_serde::<Rock>().unwrap(), rock);
}

#[test]
fn defaults_and_borrowed_strings_work_and_other_fields_are_ignored() {
    #[derive(Deserialize, Debug, PartialEq)]
    struct Summary<'a> {
        description: &'a str,
        #[serde(default)]
        year: i64,
    }
    let document = Document::from_serde(&rock()).unwrap();
    let expected = Summary {
        description: "Glacial till",
        year: 0,
    };
    assert_eq!(document.to_serde::<Summary>().unwrap(), expected);
}

#[test]
fn keywords_and_times_are_plain_strings_in_json() {
    let json = serde_json::to_value(rock()).unwrap();
    assert_eq!(json["tags"], json!(["old", "grey"]));
    assert_eq!(json["found"], "1906-05-01T12:00:00.000001Z");
    assert_eq!(serde_json::from_value::<Rock>(json).unwrap(), rock());
}

#[test]
fn a_value_that_a_document_cannot_hold_is_refused_by_name() {
    let cases = [
        (json!("text"), "only a struct or a map"),
        (json!([1]), "only a struct or a map"),
        (json!({"a": {"b": u64::MAX}}), "\"a.b\": the integer"),
        (json!({"a": [[1]]}), "\"a\": a sequence can hold only"),
        (json!({"a": [{"b": 1}]}), "\"a\": a sequence can hold only"),
        (json!({"a": [1, null]}), "\"a\": a sequence cannot hold"),
    ];
    for (value, expected) in cases {
        let message = Document::from_serde(&value).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_field_that_does_not_fit_its_member_is_refused_by_name() {
    let named = Document::new().text("name", "survey");
    let cases = [
        (Document::new(), "\"name\": it has no value"),
        (named.clone().text("name", "b"), "\"name\": invalid type"),
        (named.integer("papers", -1), "\"papers\": invalid value"),
    ];
    for (document, expected) in cases {
        let message = document.to_serde::<Finder>().unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_name_of_many_dots_does_not_overflow_the_stack() {
    let document = Document::new().integer(&"a.".repeat(100_000), 1);
    assert!(document.to_serde::<serde_json::Value>().unwrap()["a"].is_object());
}
