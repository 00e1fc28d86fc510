//! Nexus's direct messages. Each line that a guest writes on the stream is a message to this node, and this node's
//! messages go the other way for as long as the stream is open.

use std::{rc::Rc, time::Duration};

use futures::AsyncReadExt;
use nocturne_protocol::{
    Error, Result,
    live_message::{MessageId, Topic},
    ports::{ByteStream, PeerId},
    record::PublicKey,
};
use serde::Serialize;
use serde_json::Value;

use super::{
    guests::GuestTable,
    messages::{Envelope, ErrorReply},
};
use crate::{
    replica::RateClass,
    server::gateways::{
        context::GatewayContext,
        interfaces::GuestActions,
        json::{text_field, to_json},
        line_reader::LineReader,
        send_queue::{SendQueue, race},
    },
};

/// The time that a guest gets to read what is queued, once it has closed its half of the stream.
const LINGER: Duration = Duration::from_secs(15);

#[derive(Serialize)]
struct ChatPayload<'a> {
    content: &'a str,
    format: &'a str,
}

pub struct DirectMessages {
    context: Rc<GatewayContext>,
    guests: Rc<GuestTable>,
    actions: Rc<dyn GuestActions>,
}

impl DirectMessages {
    pub fn new(context: Rc<GatewayContext>, guests: Rc<GuestTable>, actions: Rc<dyn GuestActions>) -> Self {
        Self { context, guests, actions }
    }

    pub async fn serve(&self, peer: PeerId, stream: ByteStream) {
        let (reader, writer) = stream.split();
        let queue = Rc::new(SendQueue::default());
        self.guests.with(peer, |guest| guest.direct = Rc::downgrade(&queue));
        let receiving = async {
            let mut lines = LineReader::new(reader);
            while let Some(line) = lines.next().await {
                if let Err(error) = self.on_line(peer, line).await {
                    self.guests.log_refusal(peer, &error);
                    queue.send_line(&to_json(&ErrorReply::new(None, &error)));
                }
            }
            queue.close();
            self.context.runtime.sleep(LINGER).await;
        };
        race(receiving, queue.run(writer)).await;
    }

    /// Returns `None` unless the recipient has a stream open.
    pub async fn send(&self, recipient: PublicKey, content: &str) -> Result<Option<MessageId>> {
        let Some(queue) = self.guests.direct_queue(&recipient.peer_id()) else { return Ok(None) };
        let own = self.context.links.own;
        let id = self.actions.store_direct(own, recipient.peer_id(), content.into()).await?;
        let payload = ChatPayload { content, format: "text/plain" };
        queue.send_line(&to_json(&Envelope::new("chat", id, own, Topic::Inbox(recipient), payload)));
        Ok(Some(id))
    }

    async fn on_line(&self, peer: PeerId, line: Result<Value>) -> Result<()> {
        self.guests.authorize(peer, RateClass::Message)?;
        let message = line?;
        let Some(content) = text_field(message.get("payload").unwrap_or(&message), "content") else {
            return Err(Error::invalid("a message needs content, by itself or in its payload"));
        };
        let content = content.to_owned();
        let actions = self.actions.clone();
        let own = self.context.links.own;
        self.context.runtime.detach(async move { actions.store_direct(peer, own, content).await }).await?;
        Ok(())
    }
}
