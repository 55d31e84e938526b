//! Web addresses among the arguments, whose queries and passwords no message may show.

use std::path::Path;
use std::sync::LazyLock;

use hufar::escape;

fn has_scheme(text: &str) -> bool {
    ["http://", "https://"]
        .iter()
        .any(|it| text.get(..it.len()).is_some_and(|start| start.eq_ignore_ascii_case(it)))
}

/// `path` as an address, unless a file has that name.
pub fn address(path: &Path) -> Option<&str> {
    path.to_str().filter(|text| has_scheme(text) && path.symlink_metadata().is_err())
}

/// What to hide, and what to show in its place.
static SECRETS: LazyLock<Vec<(String, &str)>> = LazyLock::new(|| {
    let mut secrets = Vec::new();
    for word in std::env::args_os().map(|word| word.to_string_lossy().into_owned()) {
        // An address may have lost its scheme, and is then known by its query.
        let has_query =
            word.split_once('?').is_some_and(|it| it.0.contains('/') && it.1.contains('='));
        let is_bare = has_query && Path::new(&word).symlink_metadata().is_err();
        let Some(at) = word.find("://").map(|at| at + 3).or(is_bare.then_some(0)) else { continue };
        let host =
            word[at..].trim_start_matches(['/', '\\']).split(['/', '?']).next().unwrap_or_default();
        let user = host.rfind('@').map(|end| (&host[..=end], ""));
        let query = word
            .find('?')
            .filter(|start| start + 1 < word.len())
            .map(|start| (&word[start..], "?…"));
        for (secret, shown) in user.into_iter().chain(query) {
            secrets.extend([(secret.into(), shown), (escape(secret).to_string(), shown)]);
        }
    }
    secrets
});

/// The library leaves them out of its own names. This covers an address in the wrong place.
pub fn redacted(text: String) -> String {
    SECRETS.iter().fold(text, |text, (secret, shown)| text.replace(secret, shown))
}
