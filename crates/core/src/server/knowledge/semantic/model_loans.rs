//! Lets a local client lend the node an embedding model. The node sends the client texts, and the client answers with
//! vectors. This is how a model in JavaScript serves the node, in whichever process it runs.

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
    ports::{Embedder, EmbeddingPurpose, Runtime},
};
use serde::{Deserialize, Serialize};

use super::worker::EmbeddingWorker;
use crate::registry::{Client, HostMessage, Registry};

/// The node asks the client that sends this for vectors, for as long as its session lasts.
#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
struct LendModelArguments {
    english_only: bool,
}

#[derive(Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct EmbedRequest<'a> {
    pub id: u32,
    pub texts: &'a [String],
    pub purpose: EmbeddingPurpose,
}

/// The answer to an `EmbedRequest`.
#[derive(Debug, Default, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct Embedded {
    pub id: u32,
    pub vectors: Option<Vec<Vec<f32>>>,
    pub error: Option<String>,
}

pub fn register_model_loans(runtime: &Runtime, worker: &Rc<EmbeddingWorker>, registry: &mut Registry) {
    let loans = Rc::new(ModelLoans { runtime: runtime.clone(), worker: worker.clone(), loans: RefCell::default() });
    let requests = &mut registry.requests;
    requests.add("lendModel", &loans, async |loans, LendModelArguments { english_only }, context| {
        loans.start(&context.client, english_only);
        Ok(())
    });
    requests
        .add("embedded", &loans, async |loans, answer, context| {
            if let Some(embedder) = loans.embedder_of(&context.client) {
                embedder.deliver(answer);
            }
            Ok(())
        })
        .exempt_from_limit();
    registry.hooks.on_client_gone(move || loans.end_abandoned());
}

/// The models that clients are lending. The node uses the earliest.
struct ModelLoans {
    runtime: Runtime,
    worker: Rc<EmbeddingWorker>,
    loans: RefCell<Vec<Loan>>,
}

impl ModelLoans {
    fn start(&self, client: &Weak<Client>, english_only: bool) {
        if client.strong_count() == 0 || self.embedder_of(client).is_some() {
            return;
        }
        let embedder = Rc::new(ClientEmbedder {
            client: client.clone(),
            english_only,
            last_id: Cell::new(0),
            waiting: RefCell::default(),
        });
        let (work, task) = abortable(self.worker.clone().run(embedder.clone()));
        self.runtime.spawn(work.map(drop));
        self.loans.borrow_mut().push(Loan { embedder, task });
    }

    fn embedder_of(&self, client: &Weak<Client>) -> Option<Rc<ClientEmbedder>> {
        self.loans.borrow().iter().find(|loan| loan.embedder.client.ptr_eq(client)).map(|loan| loan.embedder.clone())
    }

    /// Ends the loans of clients that have gone.
    fn end_abandoned(&self) {
        self.loans.borrow_mut().retain(|loan| loan.embedder.client.strong_count() > 0);
    }
}

/// The node uses the client's model until this is dropped.
struct Loan {
    embedder: Rc<ClientEmbedder>,
    task: AbortHandle,
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.task.abort();
        self.embedder.waiting.take();
    }
}

/// The embedder port, implemented by messages to a client.
struct ClientEmbedder {
    client: Weak<Client>,
    english_only: bool,
    last_id: Cell<u32>,
    /// The requests that have no answer yet, by id.
    waiting: RefCell<HashMap<u32, oneshot::Sender<Embedded>>>,
}

impl ClientEmbedder {
    fn deliver(&self, answer: Embedded) {
        if let Some(sender) = self.waiting.borrow_mut().remove(&answer.id) {
            _ = sender.send(answer);
        }
    }
}

#[async_trait(?Send)]
impl Embedder for ClientEmbedder {
    async fn embed(&self, texts: &[String], purpose: EmbeddingPurpose) -> Result<Vec<Vec<f32>>> {
        let id = self.last_id.get().wrapping_add(1);
        self.last_id.set(id);
        let (sender, receiver) = oneshot::channel();
        self.waiting.borrow_mut().retain(|_, sender| !sender.is_canceled());
        self.waiting.borrow_mut().insert(id, sender);
        let request = EmbedRequest { id, texts, purpose };
        self.client.upgrade().ok_or_else(Error::closed)?.send_as(&request, |embed| HostMessage::Embed { embed });
        let answer = receiver.await.map_err(|_| Error::closed())?;
        answer.vectors.ok_or_else(|| Code::HandlerFailed.error(answer.error.unwrap_or_default()))
    }

    fn knows_only_english(&self) -> bool {
        self.english_only
    }
}
