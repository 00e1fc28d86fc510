//! The table of the requests that this node's own clients can make. The SDK calls them by the names given here.

use futures::future::LocalBoxFuture;
use nocturne_protocol::{Error, Result, record::json};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::value::{RawValue, to_raw_value};
#[cfg(feature = "typescript")]
use ts_rs::TS as Describe;

#[cfg(feature = "typescript")]
use super::Declarations;
use super::RequestContext;

/// A type that can be written as TypeScript. Only the build that generates the TypeScript asks anything of it.
#[cfg(not(feature = "typescript"))]
pub trait Describe {}
#[cfg(not(feature = "typescript"))]
impl<T> Describe for T {}

/// A request that is being handled. It resolves to the reply, as JSON.
type Reply = LocalBoxFuture<'static, Result<Box<RawValue>>>;
/// Reads the arguments, and fails at once if they are wrong.
type Handler = Box<dyn Fn(&RawValue, RequestContext) -> Result<Reply>>;

pub struct Route {
    name: &'static str,
    handler: Handler,
    counts_against_limit: bool,
    /// Declares the types of the arguments and of the reply, and returns their names.
    #[cfg(feature = "typescript")]
    declare: fn(&mut Declarations) -> (String, String),
}

impl Route {
    /// Lets the request run even when its client has as many running as it may. This is for a request that others wait
    /// for, or that waits for others, since the limit would otherwise deadlock them.
    pub fn exempt_from_limit(&mut self) {
        self.counts_against_limit = false;
    }

    pub fn counts_against_limit(&self) -> bool {
        self.counts_against_limit
    }

    pub fn name(&self) -> &'static str {
        self.name
    }

    pub fn start(&self, arguments: &RawValue, context: RequestContext) -> Result<Reply> {
        (self.handler)(arguments, context)
    }
}

#[derive(Default)]
pub struct RequestTable {
    routes: Vec<Route>,
}

impl RequestTable {
    /// Has `handler` answer the request called `name`, with a clone of `state`. It replaces an earlier handler of that
    /// name, which is how the server extends a request that a browser can only partly answer.
    pub fn add<State, Arguments, Response>(
        &mut self,
        name: &'static str,
        state: &State,
        handler: impl AsyncFn(&State, Arguments, &RequestContext) -> Result<Response> + Copy + 'static,
    ) -> &mut Route
    where
        State: Clone + 'static,
        Arguments: DeserializeOwned + Describe + 'static,
        Response: Serialize + Describe + 'static,
    {
        let state = state.clone();
        let handler: Handler = Box::new(move |arguments, context| {
            let arguments = json::parse_request(arguments.get())?;
            let state = state.clone();
            Ok(Box::pin(async move {
                let response = handler(&state, arguments, &context).await?;
                to_raw_value(&response).map_err(Error::internal)
            }))
        });
        self.insert(Route {
            name,
            handler,
            counts_against_limit: true,
            #[cfg(feature = "typescript")]
            declare: |declarations| (declarations.declare::<Arguments>(), declarations.declare::<Response>()),
        })
    }

    /// Has a request that this build cannot answer fail with the reason.
    #[allow(dead_code, reason = "only a browser's build lacks any request")]
    pub fn refuse(&mut self, name: &'static str, reason: &'static str) {
        self.insert(Route {
            name,
            handler: Box::new(move |_, _| Err(Error::invalid(reason))),
            counts_against_limit: true,
            #[cfg(feature = "typescript")]
            declare: |_| ("unknown".into(), "never".into()),
        });
    }

    fn insert(&mut self, route: Route) -> &mut Route {
        self.routes.retain(|other| other.name != route.name);
        let index = self.routes.len();
        self.routes.push(route);
        #[expect(clippy::indexing_slicing, reason = "it has just been pushed")]
        &mut self.routes[index]
    }

    pub fn find(&self, name: &str) -> Result<&Route> {
        let route = self.routes.iter().find(|route| route.name == name);
        route.ok_or_else(|| Error::invalid(format!("there is no request called {name:?}")))
    }

    /// Declares the unions `Request` and `Response`, which have a member for each request.
    #[cfg(feature = "typescript")]
    pub fn declare(&self, declarations: &mut Declarations) {
        let mut requests = Vec::new();
        let mut responses = Vec::new();
        for route in &self.routes {
            let (arguments, response) = (route.declare)(declarations);
            requests.push(format!("{{ {:?}: {arguments} }}", route.name));
            responses.push(format!("{{ {:?}: {response} }}", route.name));
        }
        requests.sort();
        responses.sort();
        declarations.declare_union("Request", &requests);
        declarations.declare_union("Response", &responses);
    }
}
