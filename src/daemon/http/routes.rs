//! From a request to its response.

use std::cell::OnceCell;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use hyper::{Method, Request, StatusCode};
use tokio::sync::Mutex;
use tokio::task::{JoinHandle, spawn_local};

use super::event_loop::{Access, Credentials, EventLoop, Stalled};
use super::metrics;
use super::page::Page;
use crate::diagnosis::Snapshot;

/// All requests within this time share one snapshot.
const SNAPSHOT_LIFETIME: Duration = Duration::from_secs(1);
const TEXT: &str = "text/plain; charset=utf-8";

type Response = hyper::Response<Full<Bytes>>;

pub struct Site {
    event_loop: EventLoop,
    page: Page,
    latest: Mutex<Option<Latest>>,
}

struct Latest {
    taken: Instant,
    snapshot: Arc<Snapshot>,
    json: OnceCell<Bytes>,
    metrics: OnceCell<Bytes>,
    inspections: JoinHandle<Result<(), Stalled>>,
}

impl Latest {
    fn json(&self) -> Response {
        let render = || {
            serde_json::to_vec(&*self.snapshot)
                .unwrap_or_default()
                .into()
        };
        response(
            StatusCode::OK,
            "application/json",
            self.json.get_or_init(render).clone(),
        )
    }

    fn metrics(&self) -> Response {
        let render = || metrics::render(&self.snapshot).into();
        response(
            StatusCode::OK,
            metrics::CONTENT_TYPE,
            self.metrics.get_or_init(render).clone(),
        )
    }
}

impl Site {
    pub fn new(event_loop: EventLoop) -> Self {
        Self {
            event_loop,
            page: Page::assemble(),
            latest: Mutex::default(),
        }
    }

    pub async fn respond(&self, request: Request<Incoming>, peer: IpAddr) -> Response {
        if ![Method::GET, Method::HEAD].contains(request.method()) {
            let refusal = text(
                StatusCode::METHOD_NOT_ALLOWED,
                "This endpoint is read-only.",
            );
            return with(refusal, header::ALLOW, "GET, HEAD");
        }
        let answer = match request.uri().path() {
            "/healthz" => self
                .event_loop
                .ask(|_, _| ())
                .await
                .map(|()| text(StatusCode::OK, "ok")),
            "/readyz" => self.readiness().await,
            path => {
                self.guarded(path, credentials(request.headers()), peer)
                    .await
            }
        };
        answer.unwrap_or_else(|Stalled| text(StatusCode::SERVICE_UNAVAILABLE, "stalled"))
    }

    /// Peers and servers play no part: their failure must not take every Sentinel out of a load balancer.
    async fn readiness(&self) -> Result<Response, Stalled> {
        let obstacle = self.event_loop.ask(|server, _| {
            let tilt = server.sentinel.tilt_since().map(|_| "tilt");
            tilt.or(server.sentinel.save_error().map(|_| "cannot-save"))
        });
        Ok(match obstacle.await? {
            None => text(StatusCode::OK, "ok"),
            Some(code) => text(StatusCode::SERVICE_UNAVAILABLE, code),
        })
    }

    async fn guarded(
        &self,
        path: &str,
        credentials: Option<Credentials>,
        peer: IpAddr,
    ) -> Result<Response, Stalled> {
        Ok(
            match (self.event_loop.admit(credentials, peer).await?, path) {
                (Access::NeedsPassword, _) => with(
                    text(
                        StatusCode::UNAUTHORIZED,
                        "Log in with a user and password of this Sentinel.",
                    ),
                    header::WWW_AUTHENTICATE,
                    r#"Basic realm="Sentinel", charset="UTF-8""#,
                ),
                (Access::Denied(reason), _) => text(StatusCode::FORBIDDEN, reason),
                (Access::Granted, "/") => with(
                    response(
                        StatusCode::OK,
                        "text/html; charset=utf-8",
                        self.page.html.clone(),
                    ),
                    header::CONTENT_SECURITY_POLICY,
                    &self.page.policy,
                ),
                (Access::Granted, "/status.json") => self.render(Latest::json).await?,
                (Access::Granted, "/metrics") => self.render(Latest::metrics).await?,
                (Access::Granted, _) => text(
                    StatusCode::NOT_FOUND,
                    "Try /, /status.json, /metrics, /healthz or /readyz.",
                ),
            },
        )
    }

    async fn render(&self, form: fn(&Latest) -> Response) -> Result<Response, Stalled> {
        let mut latest = self.latest.lock().await;
        if let Some(fresh) = latest
            .as_ref()
            .filter(|latest| latest.taken.elapsed() < SNAPSHOT_LIFETIME)
        {
            return Ok(form(fresh));
        }
        let mut snapshot = self.event_loop.capture().await?;
        snapshot.diagnose();
        let running = latest
            .take()
            .map(|old| old.inspections)
            .filter(|inspections| !inspections.is_finished());
        Ok(form(latest.insert(Latest {
            taken: Instant::now(),
            inspections:
                running.unwrap_or_else(|| spawn_local(self.event_loop.inspection(&snapshot))),
            snapshot: Arc::new(snapshot),
            json: OnceCell::new(),
            metrics: OnceCell::new(),
        })))
    }
}

fn credentials(headers: &HeaderMap) -> Option<Credentials> {
    let (scheme, encoded) = headers
        .get(header::AUTHORIZATION)?
        .to_str()
        .ok()?
        .split_once(' ')?;
    let pair = BASE64_STANDARD
        .decode(encoded.trim())
        .ok()
        .filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let mut parts = pair.splitn(2, |&byte| byte == b':');
    Some(Credentials {
        user: parts.next()?.into(),
        password: parts.next()?.into(),
    })
}

fn text(status: StatusCode, line: &str) -> Response {
    response(status, TEXT, format!("{line}\n").into())
}

fn response(status: StatusCode, content_type: &str, body: Bytes) -> Response {
    let mut response = Response::new(Full::new(body));
    *response.status_mut() = status;
    let response = with(response, header::CONTENT_TYPE, content_type);
    let response = with(response, header::CACHE_CONTROL, "no-store");
    with(response, header::X_CONTENT_TYPE_OPTIONS, "nosniff")
}

fn with(mut response: Response, name: HeaderName, value: &str) -> Response {
    let value = HeaderValue::from_str(value).expect("no header holds text from outside");
    response.headers_mut().insert(name, value);
    response
}
