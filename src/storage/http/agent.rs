//! How connections are made: proxies, certificates and time-outs, as the environment has them.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, Proxy, ProxyProtocol};

/// Requests that are under way at once.
pub(super) const CONNECTIONS: usize = 12;

/// The first of `names` that is set and not empty.
fn variable(names: &[&'static str]) -> Option<(&'static str, String)> {
    let value = |name| std::env::var_os(name).filter(|it| !it.is_empty());
    names.iter().find_map(|&name| Some((name, value(name)?.to_string_lossy().into_owned())))
}

fn invalid(name: &str, reason: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, format!("{name} {reason}"))
}

/// The crate's own reading takes any of the variables for any scheme, and passes over a bad one.
fn proxy(is_secure: bool) -> io::Result<Option<Proxy>> {
    let own = if is_secure { ["https_proxy", "HTTPS_PROXY"] } else { ["http_proxy", "HTTP_PROXY"] };
    let Some((name, value)) = variable(&own).or_else(|| variable(&["all_proxy", "ALL_PROXY"]))
    else {
        return Ok(None);
    };
    let unusable = || invalid(name, "is not the address of an HTTP or HTTPS proxy");
    let is_spoken =
        |it: &Proxy| matches!(it.protocol(), ProxyProtocol::Http | ProxyProtocol::Https);
    let given = Proxy::new(&value).ok().filter(is_spoken).ok_or_else(unusable)?;
    let mut builder = Proxy::builder(given.protocol()).host(given.host()).port(given.port());
    builder = given.username().into_iter().fold(builder, |it, name| it.username(name));
    builder = given.password().into_iter().fold(builder, |it, word| it.password(word));
    let (_, exempt) = variable(&["no_proxy", "NO_PROXY"]).unwrap_or_default();
    for host in exempt.split(',').map(str::trim).filter(|host| !host.is_empty()) {
        // As in curl, a name stands for itself and for all below it, with or without a dot.
        let bare = host.trim_start_matches('.');
        builder = builder.no_proxy(bare).no_proxy(&format!(".{bare}"));
    }
    builder.build().map(Some).map_err(|_| unusable())
}

/// The crate reads `SSL_CERT_FILE` and `SSL_CERT_DIR`, or else the system's store.
fn certificates() -> io::Result<RootCerts> {
    let found = match variable(&["SSL_CERT_FILE", "SSL_CERT_DIR", "CURL_CA_BUNDLE"]) {
        Some(("CURL_CA_BUNDLE", file)) => {
            rustls_native_certs::load_certs_from_paths(Some(Path::new(&file)), None)
        }
        _ => rustls_native_certs::load_native_certs(),
    };
    if found.certs.is_empty() {
        let cause =
            found.errors.first().map_or("install ca-certificates".into(), |it| it.to_string());
        return Err(io::Error::other(format!("there is no certificate to trust: {cause}")));
    }
    Ok(found.certs.iter().map(|it| Certificate::from_der(it).to_owned()).into())
}

fn patience() -> io::Result<Duration> {
    let Some((name, text)) = variable(&["HUFAR_HTTP_TIMEOUT"]) else {
        return Ok(Duration::from_secs(30));
    };
    let seconds = text.parse().ok().filter(|seconds| (0.001..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or_else(|| invalid(name, "is not a number of seconds"))
}

pub(super) fn agent(is_secure: bool) -> io::Result<Agent> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let mut tls = TlsConfig::builder().unversioned_rustls_crypto_provider(provider);
    let proxy = proxy(is_secure)?;
    if is_secure || proxy.as_ref().is_some_and(|it| it.protocol() == ProxyProtocol::Https) {
        tls = tls.root_certs(certificates()?);
    }
    let patience = Some(patience()?);
    let config = Agent::config_builder()
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(proxy)
        .tls_config(tls.build())
        .user_agent(concat!("hufar/", env!("CARGO_PKG_VERSION")))
        .accept_encoding("identity")
        .max_idle_connections(2 * CONNECTIONS)
        .max_idle_connections_per_host(2 * CONNECTIONS)
        .timeout_resolve(patience)
        .timeout_connect(patience)
        .timeout_recv_response(patience)
        .timeout_per_read(patience)
        .timeout_per_write(patience);
    Ok(config.build().new_agent())
}
