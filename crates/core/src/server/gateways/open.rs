//! Opens the gateways, and registers their requests and tasks.

use std::rc::Rc;

use nocturne_protocol::{Result, live_message::MessageId};

use super::{
    adapter::FeatureAdapter,
    context::GatewayContext,
    elmnet::ElmnetGateway,
    federation::FederationGateway,
    http::{HttpReply, HttpRequest},
    nexus::{DhtPublisher, NexusGateway},
    nobulex::NobulexGateway,
};
use crate::{
    features::Features,
    knowledge::FederatedSearch,
    live::SendDirectArguments,
    registry::{NoArguments, Registry, RequestContext, ServedBy},
    server::{knowledge::PublicSearch, live::LiveServer},
};

pub struct Gateways {
    pub nexus: Rc<NexusGateway>,
    pub elmnet: Rc<ElmnetGateway>,
    federation: Rc<FederationGateway>,
    nobulex: NobulexGateway,
    features: Rc<Features>,
}

pub async fn open(
    features: &Rc<Features>,
    public_search: Rc<PublicSearch>,
    live_server: Option<Rc<LiveServer>>,
    registry: &mut Registry,
) -> Result<Rc<Gateways>> {
    let services = &features.services;
    let context = Rc::new(GatewayContext::new(services));
    let adapter = Rc::new(FeatureAdapter { features: features.clone(), public_search, live_server });

    let federation = FederationGateway::open(context.clone(), services, adapter.clone(), adapter.clone(), registry);
    let federation = Rc::new(federation.await?);
    // These two replace the handlers that a browser has, which know nothing of outside nodes beyond the ledger.
    let requests = &mut registry.requests;
    requests.add("federation", &federation, async |federation, NoArguments {}, _| Ok(federation.list_nodes().await));
    requests.add("federate", &federation, async |federation, options, _| federation.add_node(options).await);
    registry.rpcs.add(ServedBy::Holder, &federation, async |federation, _, search: FederatedSearch| {
        federation.search_partners(&search.query, search.domain.as_ref()).await
    });

    let nexus = Rc::new(NexusGateway::new(context.clone(), services.network.clone(), adapter.clone(), adapter.clone()));
    let watched = nexus.clone();
    registry.hooks.on_peer_disconnected(move |peer| watched.on_disconnected(&peer));
    if services.links.serving.listens() {
        let publisher =
            DhtPublisher::new(context.clone(), &services.replica, services.network.clone(), adapter.clone());
        registry.hooks.tasks.add(publisher.run());
    }

    let elmnet = Rc::new(ElmnetGateway::new(context.clone(), adapter.clone(), adapter.clone(), adapter.clone()));
    let nobulex = NobulexGateway::new(context, services, adapter);
    let gateways = Rc::new(Gateways { nexus, elmnet, federation, nobulex, features: features.clone() });
    registry.requests.add("sendDirect", &gateways, send_direct);
    Ok(gateways)
}

/// A stock Nexus peer cannot open a sealed message, so this handler first looks for a stream of that peer's.
async fn send_direct(
    gateways: &Rc<Gateways>,
    arguments: SendDirectArguments,
    context: &RequestContext,
) -> Result<MessageId> {
    let SendDirectArguments { peer_id, content } = arguments;
    context.secrets.check("content", &content)?;
    let direct = &gateways.features.live.direct;
    let recipient = direct.directory.resolve(&peer_id).await?;
    if let Some(id) = gateways.nexus.send_direct(recipient, &content).await? {
        return Ok(id);
    }
    direct.sender.send(recipient, content, context.token.0).await
}

impl Gateways {
    /// Answers an HTTP request, or returns `None` if its path is no gateway's. The work goes on even if the caller
    /// hangs up.
    pub async fn respond(self: &Rc<Self>, request: &HttpRequest<'_>) -> Option<HttpReply> {
        let gateways = self.clone();
        let is_post = request.is_post;
        let path = request.path.trim_end_matches('/').to_owned();
        let body = request.body.to_vec();
        let client = request.client.to_owned();
        let responding = async move {
            let request = HttpRequest { is_post, path: &path, body: &body, client: &client };
            if let Some(reply) = gateways.federation.respond(&request).await {
                return Ok(Some(reply));
            }
            Ok(gateways.nobulex.respond(&request).await)
        };
        self.features.services.runtime.detach(responding).await.ok().flatten()
    }
}
