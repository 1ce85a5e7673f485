//! Decides who may use the server.
//!
//! Beside the token, there are two defences against web pages. A page of another site can make a
//! browser send requests here (cross-site request forgery), which shows in `Origin` or
//! `Sec-Fetch-Site`. It can also point its own host name at this address (DNS rebinding), which
//! shows in `Host`.

use std::net::IpAddr;

use anyhow::{Context, ensure};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, Method, StatusCode, header};
use base64::prelude::{BASE64_STANDARD, Engine};
use subtle::ConstantTimeEq;
use tillite_common::input::lines::BYTE_ORDER_MARK;

use crate::error::{Error, Result};
use crate::flags::Serve;
use crate::headers::header_text;

const TOKEN_VARIABLE: &str = "TILLITE_TOKEN";

pub(crate) struct Guard {
    token: Option<String>,
    /// The host names from `--allow-host`.
    allowed_hosts: Vec<String>,
    /// Whether the server listens on a loopback address.
    is_local: bool,
}

fn forbidden(reason: String) -> Error {
    Error::new(StatusCode::FORBIDDEN, "security_exception", reason)
}

fn read_token(flags: &Serve) -> anyhow::Result<Option<String>> {
    let text = if let Some(path) = &flags.token_file {
        std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?
    } else if let Some(value) = std::env::var_os(TOKEN_VARIABLE) {
        value.to_string_lossy().into_owned()
    } else {
        return Ok(None);
    };
    let token = text.trim_start_matches(BYTE_ORDER_MARK).trim();
    ensure!(
        !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()),
        "the token must be one word of ASCII letters, digits or signs"
    );
    Ok(Some(token.to_owned()))
}

/// The token in a request. Some log shippers can only send a password or an API key, so the token
/// is accepted in those forms too.
fn presented_token(headers: &HeaderMap) -> Option<Vec<u8>> {
    let authorization = header_text(headers, header::AUTHORIZATION.as_str())?;
    let (scheme, credentials) = authorization.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" | "apikey" => Some(credentials.trim().into()),
        "basic" => {
            let user_and_password = BASE64_STANDARD.decode(credentials.trim()).ok()?;
            let colon = user_and_password.iter().position(|&byte| byte == b':')?;
            Some(user_and_password[colon + 1..].to_vec())
        }
        _ => None,
    }
}

fn is_same_origin(origin: &str, host: Option<&str>) -> bool {
    let Some((_scheme, origin_host)) = origin.split_once("://") else {
        return false;
    };
    host.is_some_and(|host| origin_host.eq_ignore_ascii_case(host))
}

impl Guard {
    pub fn new(flags: &Serve) -> anyhow::Result<Self> {
        let token = read_token(flags)?;
        let is_local = flags.listen.ip().to_canonical().is_loopback();
        ensure!(
            is_local || token.is_some(),
            "other machines can reach {}, so it needs a token: \
             give --token-file, or set {TOKEN_VARIABLE}",
            flags.listen
        );
        let mut allowed_hosts = Vec::new();
        for name in &flags.allow_host {
            let authority: Authority = name
                .parse()
                .context("--allow-host takes names such as logs.example.com")?;
            allowed_hosts.push(authority.host().to_owned());
        }
        Ok(Self {
            token,
            allowed_hosts,
            is_local,
        })
    }

    /// Refuses requests that a page of another site has caused. `is_page` says that the request is
    /// for the search page, to which any site may link.
    pub fn check_source(&self, method: &Method, headers: &HeaderMap, is_page: bool) -> Result<()> {
        let host = header_text(headers, "host");
        if let Some(host) = host
            && !self.is_own_host(host)
        {
            return Err(forbidden(format!(
                "the server is not called {host:?}: if it is, start it with --allow-host"
            )));
        }
        let has_other_origin =
            header_text(headers, "origin").is_some_and(|origin| !is_same_origin(origin, host));
        // `same-site` includes other ports and subdomains. Our own page sends `same-origin`.
        let is_from_other_site = matches!(
            header_text(headers, "sec-fetch-site"),
            Some("cross-site" | "same-site")
        );
        let is_link_to_page = is_page && method == Method::GET;
        if has_other_origin || (is_from_other_site && !is_link_to_page) {
            return Err(forbidden(
                "pages of other sites may not use the server".into(),
            ));
        }
        Ok(())
    }

    fn is_own_host(&self, host: &str) -> bool {
        // An authority may start with `user@`, but a `Host` header may not.
        if host.contains('@') {
            return false;
        }
        let Ok(authority) = host.parse::<Authority>() else {
            return false;
        };
        let name = authority.host();
        // DNS rebinding needs a name, so an address is accepted if it could be ours.
        if let Ok(address) = name.trim_matches(['[', ']']).parse::<IpAddr>()
            && (!self.is_local || address.to_canonical().is_loopback())
        {
            return true;
        }
        let is_name = |allowed: &str| allowed.eq_ignore_ascii_case(name);
        is_name("localhost") || self.allowed_hosts.iter().any(|allowed| is_name(allowed))
    }

    pub fn check_token(&self, headers: &HeaderMap) -> Result<()> {
        let Some(token) = &self.token else {
            return Ok(());
        };
        let reason = match presented_token(headers) {
            // The comparison takes constant time, so that timing does not reveal the token.
            Some(presented) if presented.ct_eq(token.as_bytes()).into() => return Ok(()),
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
