//! The flags that say how a new index analyzes, indexes and stores its fields.

use std::collections::BTreeMap;

use clap::Args;
use tillite::text::{analyzer, analyzer_names};
use tillite::{FieldOptions, Options};

#[derive(Args)]
pub struct FieldFlags {
    #[arg(long, value_name = "[FIELD=]NAME", value_parser = parse_analyzer, help = analyzer_help())]
    analyzer: Vec<AnalyzerChoice>,
    /// Keep no copy of this field
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    unstored: Vec<String>,
    /// Only keep a copy of this field: it cannot be searched, filtered or sorted by
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    unindexed: Vec<String>,
    /// Index this field both as words to search for, and as a value to filter and sort by
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    words_and_value: Vec<String>,
}

#[derive(Clone)]
struct AnalyzerChoice {
    /// `None` for the index's own analyzer.
    field: Option<String>,
    name: String,
}

fn all_names() -> String {
    analyzer_names().collect::<Vec<_>>().join(", ")
}

fn analyzer_help() -> String {
    format!(
        "How text becomes terms, in the whole index or in one field. A language adds stemming and \
         stop words [default: standard] [possible values: {}]",
        all_names()
    )
}

fn parse_analyzer(text: &str) -> Result<AnalyzerChoice, String> {
    let (field, name) = match text.rsplit_once('=') {
        Some((field, name)) => (Some(field.to_owned()), name),
        None => (None, text),
    };
    if !analyzer_names().any(|known| known == name) {
        return Err(format!("possible values: {}", all_names()));
    }
    let name = name.into();
    Ok(AnalyzerChoice { field, name })
}

impl FieldFlags {
    pub fn apply(&self, mut options: Options) -> tillite::Result<Options> {
        let mut fields = BTreeMap::<&str, FieldOptions>::new();
        let mut change = |name, change: &dyn Fn(FieldOptions) -> FieldOptions| {
            let field = fields.entry(name).or_default();
            *field = change(std::mem::take(field));
        };
        for AnalyzerChoice { field, name } in &self.analyzer {
            let analyzer = analyzer(name)?;
            match field {
                Some(name) => change(name, &|field| field.analyzer(analyzer.clone())),
                None => options = options.analyzer(analyzer),
            }
        }
        for name in &self.unstored {
            change(name, &|field| field.store(false));
        }
        for name in &self.unindexed {
            change(name, &|field| field.index(false));
        }
        for name in &self.words_and_value {
            change(name, &|field| field.words_and_value(true));
        }
        for (name, field) in fields {
            options = options.field(name, field);
        }
        Ok(options)
    }
}
