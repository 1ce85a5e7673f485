//! Who may use the server.
//!
//! A page from elsewhere can make a browser send requests here, and can point a name of its own at
//! this address. The first shows in `Origin` or `Sec-Fetch-Site`, and the second in `Host`.

use std::net::IpAddr;

use anyhow::{Context, ensure};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, Method, StatusCode, header};
use base64::prelude::{BASE64_STANDARD, Engine};
use subtle::ConstantTimeEq;

use crate::Serve;
use crate::error::{Error, Result};

const TOKEN_VARIABLE: &str = "TILLITE_TOKEN";

pub(crate) struct Guard {
    token: Option<String>,
    names: Vec<String>,
    is_local: bool,
}

pub(crate) fn text<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

fn forbidden(reason: String) -> Error {
    Error::new(StatusCode::FORBIDDEN, "security_exception", reason)
}

impl Guard {
    pub fn new(flags: &Serve) -> anyhow::Result<Self> {
        let token = match &flags.token_file {
            Some(path) => Some(
                std::fs::read_to_string(path)
                    .with_context(|| format!("cannot read {}", path.display()))?,
            ),
            None => std::env::var_os(TOKEN_VARIABLE).map(|token| token.to_string_lossy().into()),
        };
        let token =
            token.map(|token: String| token.trim_start_matches('\u{feff}').trim().to_owned());
        let is_usable =
            |token: &String| !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
        ensure!(
            token.as_ref().is_none_or(is_usable),
            "the token must be one word of ASCII letters, digits or signs"
        );
        let is_local = flags.listen.ip().to_canonical().is_loopback();
        ensure!(
            is_local || token.is_some(),
            "other machines can reach {}, so it needs a token: give --token-file, or set {TOKEN_VARIABLE}",
            flags.listen
        );
        let names = flags
            .allow_host
            .iter()
            .map(|name| name.parse().map(|name: Authority| name.host().to_owned()));
        let names = names
            .collect::<Result<_, _>>()
            .context("--allow-host takes names such as logs.example.com")?;
        Ok(Self {
            token,
            names,
            is_local,
        })
    }

    /// `is_page` says that the request is for the page itself, to which any site may link.
    pub fn check_source(&self, method: &Method, headers: &HeaderMap, is_page: bool) -> Result<()> {
        let host = text(headers, "host");
        if let Some(host) = host.filter(|host| !self.is_ours(host)) {
            return Err(forbidden(format!(
                "the server is not called {host:?}: if it is, start it with --allow-host"
            )));
        }
        let is_own = |origin: &&str| {
            origin
                .split_once("://")
                .zip(host)
                .is_some_and(|((_, origin), host)| origin.eq_ignore_ascii_case(host))
        };
        let is_foreign = text(headers, "origin").is_some_and(|origin| !is_own(&origin))
            || matches!(
                text(headers, "sec-fetch-site"),
                Some("cross-site" | "same-site")
            ) && !(is_page && method == Method::GET);
        if is_foreign {
            Err(forbidden(
                "pages of other sites may not use the server".into(),
            ))
        } else {
            Ok(())
        }
    }

    fn is_ours(&self, host: &str) -> bool {
        let Some(authority) = host
            .parse::<Authority>()
            .ok()
            .filter(|_| !host.contains('@'))
        else {
            return false;
        };
        let name = authority.host();
        let is_ours = |address: IpAddr| !self.is_local || address.to_canonical().is_loopback();
        name.trim_matches(['[', ']']).parse().is_ok_and(is_ours)
            || self
                .names
                .iter()
                .map(String::as_str)
                .chain(["localhost"])
                .any(|ours| ours.eq_ignore_ascii_case(name))
    }

    /// Some shippers can only send a password or an API key, so those may be the token too.
    pub fn check_token(&self, headers: &HeaderMap) -> Result<()> {
        let Some(token) = &self.token else {
            return Ok(());
        };
        let (scheme, given) = text(headers, header::AUTHORIZATION.as_str())
            .and_then(|value| value.split_once(' '))
            .unzip();
        let given = match scheme.map(str::to_ascii_lowercase).as_deref() {
            Some("bearer" | "apikey") => given.map(|given| given.trim().into()),
            Some("basic") => given
                .and_then(|given| BASE64_STANDARD.decode(given.trim()).ok())
                .and_then(|pair| {
                    pair.iter()
                        .position(|&byte| byte == b':')
                        .map(|colon| pair[colon + 1..].to_vec())
                }),
            _ => None,
        };
        let reason = match given {
            Some(given) if given.ct_eq(token.as_bytes()).into() => return Ok(()),
            Some(_) => "the token is wrong",
            None => "the server needs its token, as in `Authorization: Bearer TOKEN`",
        };
        Err(Error::new(
            StatusCode::UNAUTHORIZED,
            "security_exception",
            reason,
        ))
    }
}
