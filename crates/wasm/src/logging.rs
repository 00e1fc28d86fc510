//! Hands the core's log lines, and the message of a panic, to the host.

use std::{
    fmt::{Debug, Write},
    panic,
};

use send_wrapper::SendWrapper;
use tracing::{
    Event, Metadata, Subscriber,
    field::Field,
    level_filters::LevelFilter,
    span::{Attributes, Id, Record},
};

use crate::host::Host;

pub fn start(host: Host) {
    let level = host.log_level().parse().unwrap_or(LevelFilter::WARN);
    _ = tracing::subscriber::set_global_default(HostLogger { host: SendWrapper::new(host), level });
    panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
}

/// Formats each event as one line for the host. `tracing-subscriber` would do the same at many times the size.
struct HostLogger {
    host: SendWrapper<Host>,
    level: LevelFilter,
}

impl Subscriber for HostLogger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && *metadata.level() <= self.level && metadata.target().starts_with("nocturne")
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(self.level)
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = event.metadata().level().to_string();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            _ = match field.name() {
                "message" => write!(line, " {value:?}"),
                name => write!(line, " {name}={value:?}"),
            };
        });
        self.host.log(&line);
    }

    // No span is ever enabled.
    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }
    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}
