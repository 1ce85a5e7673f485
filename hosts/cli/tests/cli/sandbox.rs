//! A temporary folder to run the binary in.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value as Json;

pub struct Sandbox(tempfile::TempDir);

pub struct Outcome {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    /// Arguments are parted by spaces, and `·` stands for a space within one.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tillite"));
        command.current_dir(&self.0).env_remove("TILLITE_LOG");
        command.args(arguments.split_whitespace().map(|argument| argument.replace('·', " ")));
        command
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        let output = self.command(arguments).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Outcome { status: output.status.code(), out, err }
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        let Outcome { status, out, err } = self.run(arguments);
        assert_eq!(status, Some(0), "{arguments}: {err}");
        out
    }

    /// The command must exit with `status`, print no result, and have all of `words` in its message.
    #[track_caller]
    pub fn fails(&self, arguments: &str, status: i32, words: &[&str]) {
        let outcome = self.run(arguments);
        assert_eq!((outcome.status, &*outcome.out), (Some(status), ""), "{arguments}: {}", outcome.err);
        assert!(words.iter().all(|word| outcome.err.contains(word)), "{arguments}: {}", outcome.err);
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Vec<Json> {
        self.ok(arguments).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// The keys that a search prints, parted by spaces.
    #[track_caller]
    pub fn keys(&self, arguments: &str) -> String {
        self.ok(arguments).lines().filter_map(|line| line.split('\t').next()).collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    pub fn count(&self, index: &str, query: &str) -> u64 {
        self.ok(&format!("search {index} --count {query}")).trim().parse().unwrap()
    }
}
