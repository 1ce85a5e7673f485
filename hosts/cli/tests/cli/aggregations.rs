//! Facets, paging, further clauses and field options, on the command line.

use serde_json::{Value as Json, json};

use crate::sandbox::Sandbox;

const SHOP: &str = r#"{"id":1,"title":"Hex bolts","part":"M8X125","tag":["steel","small"],"price":-0.5,"time":"2024-03-01T10:04:00Z"}
{"id":2,"title":"Wing\tnut for a bolt","part":"W6","tag":"steel","price":120,"time":"2024-03-01T10:09:59Z"}
{"id":3,"title":"Brass bolt","part":"M8X40","tag":"brass","price":120,"time":"2024-03-01T10:10:00Z","note":"rare"}
"#;

fn shop(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("shop.jsonl", SHOP);
    sandbox.ok(&format!(
        "add shop shop.jsonl --keyword tag --timestamp time {flags}"
    ));
    sandbox
}

fn answer(sandbox: &Sandbox, arguments: &str) -> Json {
    sandbox
        .json(&format!("search shop --json {arguments}"))
        .remove(0)
}

fn keys(sandbox: &Sandbox, arguments: &str) -> Vec<i64> {
    let answer = answer(sandbox, arguments);
    let hits = answer["hits"].as_array().unwrap().iter();
    hits.map(|hit| hit["key"].as_i64().unwrap()).collect()
}

#[test]
fn aggregations_come_as_json_and_as_lines() {
    let sandbox = shop("--analyzer english");
    let flags = "--total --facet tag --facet-size 2 --histogram price:100 --histogram time:10m --summary price";
    let answer = answer(&sandbox, &format!("bolt -k 1 {flags}"));
    assert_eq!(answer["count"], 3);
    assert_eq!(
        answer["facets"],
        json!({"tag": [{"value": "steel", "count": 2}, {"value": "brass", "count": 1}]})
    );
    assert_eq!(
        answer["histograms"],
        json!({
            "price": [{"from": -100, "count": 1}, {"from": 100, "count": 2}],
            "time": [{"from": "2024-03-01T10:00:00Z", "count": 2}, {"from": "2024-03-01T10:10:00Z", "count": 1}],
        })
    );
    assert_eq!(
        answer["summaries"]["price"],
        json!({"count": 3, "min": -0.5, "max": 120, "sum": 239.5, "mean": 239.5 / 3.0})
    );
    assert_eq!(
        sandbox.ok("search shop brass --count --facet tag --histogram price:50"),
        "1\nfacet\ttag\tbrass\t1\nhistogram\tprice\t100\t1\n"
    );
    sandbox.fails("search shop bolt --histogram price", 2, &["price:100"]);
    sandbox.fails("search shop bolt --facet title", 1, &["is text"]);
}

#[test]
fn a_cursor_pages_through_several_sort_keys() {
    let sandbox = shop("");
    let search = "* -k 2 --sort price:desc --sort time:desc";
    assert_eq!(keys(&sandbox, search), [3, 2]);
    let first = answer(&sandbox, search);
    let second = format!("{search} --after {}", first["next"].as_str().unwrap());
    assert_eq!(keys(&sandbox, &second), [1]);
    assert_eq!(answer(&sandbox, &second).get("next"), None);
    sandbox.fails("search shop * --after xyz", 2, &["cursor"]);
}

#[test]
fn further_clauses_rank_and_restrict() {
    let sandbox = shop("--analyzer english");
    for (arguments, expected) in [
        ("bolt --optional wing", &[2, 1, 3][..]),
        ("bolt --optional wing --optional brass^9", &[3, 2, 1]),
        (
            "* --optional wing --optional nut --optional hex --min-match 2",
            &[2],
        ),
        ("brass·bolt·nut --any --min-match 2 --sort time", &[2, 3]),
        ("bolt --require hex^2", &[1]),
        ("bolt --key 3 --key 2 --key 77 --sort time", &[2, 3]),
    ] {
        assert_eq!(keys(&sandbox, arguments), expected, "{arguments}");
    }
    sandbox.fails("search shop bolt --min-match 2", 1, &["optional"]);
    assert_eq!(sandbox.ok("delete shop --query tag:steel"), "2\n");
    assert_eq!(keys(&sandbox, "*"), [3]);
}

#[test]
fn fields_have_their_own_options_and_columns() {
    let sandbox =
        shop("--analyzer part=trigram --words-and-value title --unstored tag --unindexed note");
    sandbox.ok("add shop shop.jsonl");
    assert_eq!(keys(&sandbox, "m8x --sort title"), [3, 1]);
    assert_eq!(keys(&sandbox, "rare·OR·tag:small"), [1]);
    assert_eq!(
        answer(&sandbox, "brass --fields note,tag,part")["hits"][0]["document"],
        json!({"part": "M8X40", "note": "rare"})
    );
    let line = sandbox.ok("search shop wing --fields title,note,price");
    let columns = Vec::from_iter(line.trim_end().split('\t'));
    assert_eq!(columns[3..], ["Wing nut for a bolt", "", "120"]);
    sandbox.fails(
        "add shop shop.jsonl --analyzer part=english",
        1,
        &["trigram"],
    );
}
