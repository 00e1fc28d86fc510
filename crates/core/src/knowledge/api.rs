//! The requests about entries that clients make. Those that involve other features too are in `features`.

use std::rc::Rc;

use nocturne_protocol::{Result, record::Visibility};
use serde::Deserialize;

use super::{EntryWriter, Knowledge, Page, Query, QueryPlan, Scout};
use crate::registry::{ById, NoArguments, RequestTable};

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
struct PublishArguments {
    id: String,
    visibility: Option<Visibility>,
}

pub fn register(knowledge: &Rc<Knowledge>, writer: &Rc<EntryWriter>, requests: &mut RequestTable) {
    requests.add("query", knowledge, async |knowledge, query, _| run_query(knowledge, query).await);
    requests.add("get", knowledge, async |knowledge, ById { id }, _| knowledge.get(&id).await);
    requests.add("domains", knowledge, async |knowledge, NoArguments {}, _| Ok(knowledge.domains().await));
    requests.add("publish", writer, async |writer, PublishArguments { id, visibility }, context| {
        writer.publish(&id, visibility, context.secrets).await
    });
}

async fn run_query(knowledge: &Rc<Knowledge>, query: Query) -> Result<Page> {
    let plan = QueryPlan::new(query)?;
    let have_outsiders_answered = match plan.for_outside_nodes() {
        Some((text, domain)) => Scout::new(Some(text), domain).send(&knowledge.peers).await,
        None => true,
    };
    let page = knowledge.query(&plan).await?;
    Ok(Page { partial: page.partial || !have_outsiders_answered, ..page })
}
