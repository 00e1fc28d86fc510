//! The embedder port on a local client, which is how a model in JavaScript serves the node, in whichever process it runs.

use std::{
    cell::{Cell, RefCell},
    rc::{Rc, Weak},
};

use async_trait::async_trait;
use futures::{
    FutureExt,
    channel::oneshot,
    future::{AbortHandle, abortable},
};
use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    ports::{Embedder, Purpose},
};

use super::{Node, session::Client};
use crate::api::{EmbedRequest, Embedded, HostMessage};

/// The node uses the client's model until this is dropped.
pub struct Loan {
    embedder: Rc<ClientEmbedder>,
    chore: AbortHandle,
}

struct ClientEmbedder {
    client: Weak<Client>,
    english_only: bool,
    last_id: Cell<u32>,
    waiting: RefCell<HashMap<u32, oneshot::Sender<Embedded>>>,
}

impl Loan {
    pub fn new(node: &Node, client: &Rc<Client>, english_only: bool) -> Self {
        let (client, last_id, waiting) = (Rc::downgrade(client), Cell::new(0), RefCell::default());
        let embedder = Rc::new(ClientEmbedder { client, english_only, last_id, waiting });
        let (work, chore) = abortable(node.knowledge.clone().keep_embedding(embedder.clone()));
        node.replica.runtime.spawn(work.map(drop));
        Self { embedder, chore }
    }

    pub fn deliver(&self, embedded: Embedded) {
        if let Some(asker) = self.embedder.waiting.borrow_mut().remove(&embedded.id) {
            _ = asker.send(embedded);
        }
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.chore.abort();
        self.embedder.waiting.take();
    }
}

#[async_trait(?Send)]
impl Embedder for ClientEmbedder {
    async fn embed(&self, texts: &[String], purpose: Purpose) -> Result<Vec<Vec<f32>>> {
        let (id, (asker, answer)) = (self.last_id.get().wrapping_add(1), oneshot::channel());
        self.last_id.set(id);
        self.waiting.borrow_mut().retain(|_, asker| !asker.is_canceled());
        self.waiting.borrow_mut().insert(id, asker);
        self.client
            .upgrade()
            .ok_or_else(Error::closed)?
            .send(&HostMessage::Embed { embed: EmbedRequest { id, texts, purpose } });
        let Embedded { vectors, error, .. } = answer.await.map_err(|_| Error::closed())?;
        vectors.ok_or_else(|| Code::HandlerFailed.error(error.unwrap_or_default()))
    }

    fn knows_only_english(&self) -> bool {
        self.english_only
    }
}
