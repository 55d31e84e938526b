//! Web servers on 127.0.0.1: a real nginx, and one that does whatever a test tells it to.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::ops::Range;
use std::process::{Child, Stdio};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::sandbox::Sandbox;

fn listen() -> (TcpListener, u16) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}

/// Serves the sandbox. Below `/whole/` it ignores ranges, and `/signed/` needs a query and allows GET alone.
pub struct Nginx {
    child: Child,
    pub http: String,
    /// Its certificate is signed by `ca.pem`.
    pub https: String,
}

impl Nginx {
    pub fn start(s: &Sandbox) -> Nginx {
        s.sh("new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
              $new -subj /CN=ca -keyout ca.key -out ca.pem
              $new -subj /CN=server -CA ca.pem -CAkey ca.key -keyout server.key -out server.pem \
                  -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE");
        // Another test may take a port between its choice and nginx's start.
        (0..5).find_map(|_| Nginx::try_start(s)).expect("nginx starts")
    }

    fn try_start(s: &Sandbox) -> Option<Nginx> {
        let ([(_, plain), (_, secure)], root) =
            ([listen(), listen()], s.path("").display().to_string());
        let places = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
        let places = places.map(|it| format!("{it}_temp_path {root}/nginx.tmp;")).concat();
        s.write(
            "nginx.conf",
            format!(
                "daemon off; master_process off; pid {root}/nginx.pid; events {{}}
             http {{ {places} log_format sizes $body_bytes_sent; access_log {root}/access.log sizes;
               server {{
                 listen 127.0.0.1:{plain}; listen 127.0.0.1:{secure} ssl; root {root};
                 ssl_certificate {root}/server.pem; ssl_certificate_key {root}/server.key;
                 location /whole/ {{ alias {root}/; max_ranges 0; }}
                 location /signed/ {{
                   alias {root}/;
                   if ($request_method != GET) {{ return 403; }}
                   if ($arg_sig != s3cret) {{ return 403; }}
                 }}
                 location = /moved {{ return 302 /signed/a.hfa?sig=s3cret; }}
                 location = /loop {{ return 302 /loop; }}
                 location = /downgrade {{ return 302 http://127.0.0.1:{plain}/a.hfa?sig=s3cret; }}
               }} }}"
            ),
        );
        let program = ["/usr/sbin/nginx", "nginx"][usize::from(!s.has("/usr/sbin/nginx"))];
        let arguments = ["-e", "stderr", "-c", &format!("{root}/nginx.conf")];
        let child = s.program(program).args(arguments).stderr(Stdio::null()).spawn().unwrap();
        let (http, https) =
            (format!("http://127.0.0.1:{plain}"), format!("https://127.0.0.1:{secure}"));
        let mut nginx = Nginx { child, http, https };
        // It writes this file once it has both ports.
        while !s.has("nginx.pid") {
            nginx.child.try_wait().unwrap().is_none().then_some(())?;
            std::thread::sleep(Duration::from_millis(10));
        }
        Some(nginx)
    }

    /// The number of requests since the last call, and the bytes that were sent.
    pub fn traffic(&self, s: &Sandbox) -> (usize, u64) {
        // It logs in order, so this request's line comes after all earlier ones.
        let mut last = TcpStream::connect(self.http.strip_prefix("http://").unwrap()).unwrap();
        last.write_all(b"HEAD /nginx.pid HTTP/1.0\r\n\r\n").unwrap();
        std::io::copy(&mut last, &mut std::io::sink()).unwrap();
        let log = String::from_utf8(s.read("access.log")).unwrap();
        s.write("access.log", "");
        (log.lines().count() - 1, log.lines().map(|line| line.parse::<u64>().unwrap()).sum())
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}

#[derive(Clone, Default)]
pub struct Request {
    /// How many came before it.
    pub number: usize,
    pub line: String,
    pub range: Option<Range<usize>>,
    pub authorization: Option<String>,
}

impl Request {
    /// The right answer for `file`.
    pub fn answer(&self, file: &[u8], tag: &str) -> Vec<u8> {
        let Some(range) = &self.range else { return whole(file, tag) };
        let (start, end, len) = (range.start, range.end.min(file.len()), file.len());
        let fields =
            format!("ETag: \"{tag}\"\r\nContent-Range: bytes {start}-{}/{len}\r\n", end - 1);
        response("206 Partial Content", &fields, &file[start..end])
    }
}

pub fn whole(file: &[u8], tag: &str) -> Vec<u8> {
    response("200 OK", &format!("ETag: \"{tag}\"\r\n"), file)
}

pub fn response(status: &str, fields: &str, body: &[u8]) -> Vec<u8> {
    let len = body.len();
    let head =
        format!("HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {len}\r\n{fields}\r\n");
    [head.as_bytes(), body].concat()
}

/// Sends what `answer` gives for each request, and closes the connection. It accepts CONNECT, as a
/// proxy to itself. Returns its address, and the request lines so far.
pub fn serve(
    answer: impl Fn(&Request) -> Vec<u8> + Send + Sync + 'static,
) -> (String, Arc<Mutex<Vec<String>>>) {
    let ((listener, port), lines) = (listen(), Arc::new(Mutex::new(Vec::new())));
    let (answer, seen) = (Arc::new(answer), lines.clone());
    std::thread::spawn(move || {
        for stream in listener.incoming().map(Result::unwrap) {
            let (answer, seen) = (answer.clone(), seen.clone());
            std::thread::spawn(move || {
                let mut input = BufReader::new(&stream).lines().map_while(Result::ok);
                while let Some(line) = input.next() {
                    let fields: Vec<_> = input.by_ref().take_while(|it| !it.is_empty()).collect();
                    let range = fields
                        .iter()
                        .find_map(|it| it.strip_prefix("range: bytes=")?.split_once('-'));
                    let range =
                        range.map(|(a, b)| a.parse().unwrap()..b.parse::<usize>().unwrap() + 1);
                    let authorization = fields
                        .iter()
                        .find_map(|it| Some(it.strip_prefix("authorization: ")?.into()));
                    let number = {
                        let mut seen = seen.lock().unwrap();
                        seen.push(line.clone());
                        seen.len() - 1
                    };
                    if line.starts_with("CONNECT") {
                        (&stream).write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
                    } else {
                        // The client may have given up.
                        return drop((&stream).write_all(&answer(&Request {
                            number,
                            line,
                            range,
                            authorization,
                        })));
                    }
                }
            });
        }
    });
    (format!("http://127.0.0.1:{port}"), lines)
}
