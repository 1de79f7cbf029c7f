// The gateway's request log and metrics.

import { auditLine } from "../../../contract/audit.js";
import type { GatewaySettings } from "../../../gateway/route.js";
import type { Clock } from "../../../support/clock.js";
import { notice, reportFault } from "../observing/log.js";
import { createMetrics } from "../observing/metrics.js";

const FOR_THE_ISSUER = [
  "taper_tokens_issued_total",
  "taper_revoked_ids",
  "taper_revocation_staleness_seconds",
];

/** `openRequests` gives the count for each upstream's name. */
export function gatewayObserver(
  log: (line: string) => void,
  clock: Clock,
  openRequests: () => Iterable<readonly [string, number]>,
): GatewaySettings["observer"] {
  const { registry, count, request, expose } = createMetrics(undefined);
  for (const name of FOR_THE_ISSUER) registry.removeSingleMetric(name);
  expose("gauge", "taper_open_requests", "Requests that are being relayed.", () =>
    Array.from(openRequests(), ([name, value]) => ({ labels: { route: `/upstreams/${name}` }, value })),
  );
  return {
    audit(event) {
      count(event);
      log(auditLine(event, clock.now()));
    },
    fault: reportFault,
    warn: (message) => notice(`warning: ${message}`),
    request,
    metrics: () => registry.metrics(),
  };
}
