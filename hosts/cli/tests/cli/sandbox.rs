//! A temporary folder to run the binary in.

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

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
        command
            .current_dir(&self.0)
            .env_remove("TILLITE_LOG")
            .env_remove("TILLITE_TOKEN");
        command.args(
            arguments
                .split_whitespace()
                .map(|argument| argument.replace('·', " ")),
        );
        command
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        let output = self.command(arguments).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Outcome {
            status: output.status.code(),
            out,
            err,
        }
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        let Outcome { status, out, err } = self.run(arguments);
        assert_eq!(status, Some(0), "{arguments}: {err}");
        out
    }

    /// The command must exit with `status`, print no result, and have all of `words` in its
    /// message.
    #[track_caller]
    pub fn fails(&self, arguments: &str, status: i32, words: &[&str]) {
        let outcome = self.run(arguments);
        assert_eq!(
            (outcome.status, &*outcome.out),
            (Some(status), ""),
            "{arguments}: {}",
            outcome.err
        );
        assert!(
            words.iter().all(|word| outcome.err.contains(word)),
            "{arguments}: {}",
            outcome.err
        );
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Vec<Json> {
        self.ok(arguments)
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// The keys that a search prints, parted by spaces.
    #[track_caller]
    pub fn keys(&self, arguments: &str) -> String {
        self.ok(arguments)
            .lines()
            .filter_map(|line| line.split('\t').next())
            .collect::<Vec<_>>()
            .join(" ")
    }

    #[track_caller]
    pub fn count(&self, index: &str, query: &str) -> u64 {
        self.ok(&format!("search {index} --count {query}"))
            .trim()
            .parse()
            .unwrap()
    }
}

/// Cuts every segment of an index short, as a failing disk or a careless program might.
pub fn shorten_segments(index: PathBuf) {
    for path in fs::read_dir(index)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path.extension().is_some_and(|ending| ending == "segment") {
            fs::File::options()
                .write(true)
                .open(path)
                .unwrap()
                .set_len(0)
                .unwrap();
        }
    }
}

/// A document with the key 1 and so many fields.
pub fn junk(fields: usize) -> String {
    let fields: String = (0..fields)
        .map(|number| format!(",\"junk{number}\":1"))
        .collect();
    format!("{{\"id\":1{fields}}}\n")
}

pub fn scale() -> u64 {
    std::env::var("TILLITE_TEST_SCALE").map_or(1, |scale| scale.parse().unwrap())
}

/// Waits for something that another process does. The limit only keeps a failure from hanging.
#[track_caller]
pub fn eventually(mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(
            start.elapsed() < Duration::from_secs(60),
            "it has not happened"
        );
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A process that is killed when this is dropped.
pub struct Running(pub Child);

impl Running {
    pub fn terminate(&self) {
        assert!(
            Command::new("sh")
                .arg("-c")
                .arg(format!("kill {}", self.0.id()))
                .status()
                .unwrap()
                .success()
        );
    }

    pub fn status(&mut self) -> Option<i32> {
        eventually(|| self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// A small file system in memory, until it is dropped.
pub struct Mounted(PathBuf);

impl Mounted {
    pub fn new(path: PathBuf) -> Option<Self> {
        fs::create_dir(&path).unwrap();
        let output = Command::new("mount")
            .args(["-t", "tmpfs", "-o", "size=24m", "tmpfs"])
            .arg(&path)
            .output();
        let is_mounted = output.is_ok_and(|output| output.status.success());
        if !is_mounted {
            assert!(
                std::env::var_os("CI").is_none(),
                "this test needs a mount, and CI may not skip it"
            );
            let _ = writeln!(
                std::io::stderr(),
                "a full-disk test is skipped: mounting is not allowed"
            );
        }
        is_mounted.then(|| Self(path))
    }

    /// Lets the file `ballast` take the last byte.
    pub fn fill(&self) {
        let mut ballast = fs::File::options()
            .create(true)
            .append(true)
            .open(self.0.join("ballast"))
            .unwrap();
        while ballast.write_all(&[1; 4096]).is_ok() {}
    }

    pub fn free(&self) {
        fs::remove_file(self.0.join("ballast")).unwrap();
    }

    /// `mode` is `ro` or `rw`.
    pub fn remount(&self, mode: &str) {
        let status = Command::new("mount")
            .args(["-o", &format!("remount,{mode}")])
            .arg(&self.0)
            .status();
        assert!(status.unwrap().success());
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg(&self.0).status();
    }
}
