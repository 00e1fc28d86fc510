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
    /// Whether it is all-MiniLM-L6-v2, which knows only English and cuts its own passages.
    is_built_in: bool,
    /// Whether the user did not ask for it.
    is_default: bool,
}

#[derive(Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(untagged)]
pub enum EmbedRequest<'a> {
    Vectors { id: u32, texts: &'a [String], purpose: EmbeddingPurpose },
    PassageEnds { id: u32, title: &'a str, content: &'a str },
}

/// The answer to an `EmbedRequest`.
#[derive(Debug, Default, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct Embedded {
    pub id: u32,
    pub vectors: Option<Vec<Vec<f32>>>,
    pub passage_ends: Option<Vec<usize>>,
    pub error: Option<String>,
}

pub fn register_model_loans(runtime: &Runtime, worker: &Rc<EmbeddingWorker>, registry: &mut Registry) {
    let loans = Rc::new(ModelLoans {
        runtime: runtime.clone(),
        worker: worker.clone(),
        offered: RefCell::default(),
        in_use: RefCell::default(),
    });
    let requests = &mut registry.requests;
    requests.add("lendModel", &loans, async |loans, model, context| {
        loans.add(&context.client, model);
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
    registry.hooks.on_client_gone(move || loans.choose());
}

/// The models that clients are lending. The node uses the earliest that a user asked for, or else the earliest.
struct ModelLoans {
    runtime: Runtime,
    worker: Rc<EmbeddingWorker>,
    offered: RefCell<Vec<Rc<ClientEmbedder>>>,
    in_use: RefCell<Option<Loan>>,
}

impl ModelLoans {
    fn add(&self, client: &Weak<Client>, model: LendModelArguments) {
        if self.embedder_of(client).is_none() {
            let embedder =
                ClientEmbedder { client: client.clone(), model, last_id: Cell::new(0), waiting: RefCell::default() };
            self.offered.borrow_mut().push(Rc::new(embedder));
            self.choose();
        }
    }

    fn embedder_of(&self, client: &Weak<Client>) -> Option<Rc<ClientEmbedder>> {
        self.offered.borrow().iter().find(|embedder| embedder.client.ptr_eq(client)).cloned()
    }

    /// Forgets the models of clients that have gone, and uses the best of the rest.
    fn choose(&self) {
        self.offered.borrow_mut().retain(|embedder| embedder.client.strong_count() > 0);
        let best = self.offered.borrow().iter().min_by_key(|embedder| embedder.is_default()).cloned();
        if self.in_use.borrow().as_ref().map(|loan| Rc::as_ptr(&loan.embedder)) == best.as_ref().map(Rc::as_ptr) {
            return;
        }
        self.in_use.replace(best.map(|embedder| {
            let (work, task) = abortable(self.worker.clone().run(embedder.clone()));
            self.runtime.spawn(work.map(drop));
            Loan { embedder, task }
        }));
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
    model: LendModelArguments,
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

    /// Sends the request that `with_id` makes, and waits for its answer.
    async fn ask<'a>(&self, with_id: impl FnOnce(u32) -> EmbedRequest<'a>) -> Result<Embedded> {
        let id = self.last_id.get().wrapping_add(1);
        self.last_id.set(id);
        let (sender, receiver) = oneshot::channel();
        self.waiting.borrow_mut().retain(|_, sender| !sender.is_canceled());
        self.waiting.borrow_mut().insert(id, sender);
        let request = with_id(id);
        self.client.upgrade().ok_or_else(Error::closed)?.send_as(&request, |embed| HostMessage::Embed { embed });
        let answer = receiver.await.map_err(|_| Error::closed())?;
        match answer.error {
            Some(error) => Err(Code::HandlerFailed.error(error)),
            None => Ok(answer),
        }
    }
}

#[async_trait(?Send)]
impl Embedder for ClientEmbedder {
    async fn embed(&self, texts: &[String], purpose: EmbeddingPurpose) -> Result<Vec<Vec<f32>>> {
        Ok(self.ask(|id| EmbedRequest::Vectors { id, texts, purpose }).await?.vectors.unwrap_or_default())
    }

    async fn passage_ends(&self, title: &str, content: &str) -> Result<Option<Vec<usize>>> {
        if !self.model.is_built_in {
            return Ok(None);
        }
        Ok(self.ask(|id| EmbedRequest::PassageEnds { id, title, content }).await?.passage_ends)
    }

    fn knows_only_english(&self) -> bool {
        self.model.is_built_in
    }

    fn is_default(&self) -> bool {
        self.model.is_default
    }
}
