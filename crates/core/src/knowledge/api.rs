//! The requests about entries that this node's own clients make. Those that involve other features too, such as
//! `contribute` and `retract`, are registered in `features`.

use std::rc::Rc;

use nocturne_protocol::record::Visibility;
use serde::Deserialize;

use super::{domains::DomainCounter, lookup::EntryLookup, query::QueryRunner, writing::EntryPublisher};
use crate::registry::{ById, NoArguments, RequestTable};

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
struct PublishArguments {
    id: String,
    visibility: Option<Visibility>,
}

pub fn register(
    requests: &mut RequestTable,
    queries: &Rc<QueryRunner>,
    lookup: &Rc<EntryLookup>,
    domains: &Rc<DomainCounter>,
    publisher: &Rc<EntryPublisher>,
) {
    requests.add("query", queries, async |queries, query, _| queries.run(query).await);
    requests.add("get", lookup, async |lookup, ById { id }, _| lookup.get(&id).await);
    requests.add("domains", domains, async |domains, NoArguments {}, _| Ok(domains.count_all().await));
    requests.add("publish", publisher, async |publisher, PublishArguments { id, visibility }, context| {
        publisher.publish(&id, visibility, context.secrets).await
    });
}
