// Lists the unusual voting and writing that servers have reported.

import type { AnomalyReport, AnomalyType } from 'nocturne-mesh'
import { shortId } from '../../../web/src/shared/display.js'
import { fromNow } from '../ui/format.js'
import { Empty } from '../ui/notices.js'
import type { NameOf } from '../ui/operator-names.js'

const MAX_REPORTS_SHOWN = 100
const ANOMALY_NAMES: Record<AnomalyType, string> = {
  vote_burst: 'Burst of votes',
  domain_flood: 'Flood of lessons',
  coordinated_timing: 'Coordinated timing',
  accuracy_dropoff: 'Drop in accuracy',
  vote_mirroring: 'Mirrored votes',
}

export function AnomalyList({ reports, name }: { reports: AnomalyReport[]; name: NameOf }) {
  if (reports.length === 0) {
    return (
      <Empty title="No anomalies">
        <p>Servers report unusual voting and writing here. A report alone punishes nobody.</p>
      </Empty>
    )
  }
  return (
    <>
      <h2>Anomalies</h2>
      <ul class="card rows" aria-label="Anomalies">
        {reports.slice(0, MAX_REPORTS_SHOWN).map(({ type, operatorId, reporter, evidence, createdAt }) => (
          <li key={`${type} ${operatorId} ${reporter} ${createdAt}`}>
            <div>
              <strong title={`Operator ${shortId(operatorId)}`}>
                <bdi>{name(operatorId)}</bdi>
              </strong>{' '}
              <span class="badge warning">{ANOMALY_NAMES[type]}</span>
              <p dir="auto">{evidence}</p>
              <small>
                Reported by <bdi>{name(reporter)}</bdi>, {fromNow(createdAt)}
              </small>
            </div>
          </li>
        ))}
      </ul>
    </>
  )
}
