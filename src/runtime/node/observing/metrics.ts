// Every label comes from a fixed set: route patterns, statuses, kinds of token and causes.
// Requests add to plain tallies, which become samples only on a scrape: prom-client's own
// counters hash their labels on every call, at a tenth of the cost of a whole token check.

import { type Metric, Registry } from "prom-client";
import type { AuditEvent } from "../../../contract/audit.js";
import type { RevocationMirror } from "../../../issuer/revocations/mirror.js";

const BUCKET_SECONDS = [0.0001, 0.0005, 0.001, 0.005, 0.025, 0.1, 0.5, 2.5, Number.POSITIVE_INFINITY];
const LATENCY = "taper_request_duration_seconds";

type MetricType = "counter" | "histogram" | "gauge";

export interface Metrics {
  readonly registry: Registry;
  count(event: AuditEvent): void;
  request(route: string, status: number, elapsedMs: number): void;
  /** Adds a metric, whose `samples` are asked for on each scrape. */
  expose(type: MetricType, name: string, help: string, samples: () => Sample[]): void;
}

interface Sample {
  readonly metricName?: string;
  readonly labels: Record<string, string | number>;
  readonly value: number;
}

class Tally<Key extends string | number> extends Map<Key, number> {
  add(key: Key): void {
    this.set(key, (this.get(key) ?? 0) + 1);
  }

  samples(label: string, others: Sample["labels"] = {}): Sample[] {
    return [...this].map(([key, value]) => ({ labels: { ...others, [label]: key }, value }));
  }
}

interface RouteTally {
  readonly byStatus: Tally<number>;
  readonly byBucket: Tally<number>;
  seconds: number;
}

function latencySamples(route: string, { byBucket, seconds }: RouteTally): Sample[] {
  let count = 0;
  const buckets = BUCKET_SECONDS.map((bound, index) => {
    count += byBucket.get(index) ?? 0;
    return {
      metricName: `${LATENCY}_bucket`,
      labels: { le: Number.isFinite(bound) ? bound : "+Inf", route },
      value: count,
    };
  });
  return [
    ...buckets,
    { metricName: `${LATENCY}_sum`, labels: { route }, value: seconds },
    { metricName: `${LATENCY}_count`, labels: { route }, value: count },
  ];
}

export function createMetrics(mirror: RevocationMirror | undefined): Metrics {
  const registry = new Registry();
  const routes = new Map<string, RouteTally>();
  const [issued, refusals] = [new Tally<string>(), new Tally<string>()];

  function expose(type: MetricType, name: string, help: string, samples: () => Sample[]): void {
    const metric = { type, name, help, aggregator: type === "gauge" ? "max" : "sum" };
    // A registry asks nothing more of a metric than `get`.
    registry.registerMetric({
      ...metric,
      get: async () => ({ ...metric, values: samples() }),
    } as unknown as Metric);
  }
  const gauge = (name: string, help: string, read: () => number): void =>
    expose("gauge", name, help, () => [{ labels: {}, value: read() }]);

  expose("counter", "taper_requests_total", "Requests answered.", () =>
    [...routes].flatMap(([route, { byStatus }]) => byStatus.samples("status", { route })),
  );
  expose("histogram", LATENCY, "Time taken to answer.", () =>
    [...routes].flatMap(([route, tally]) => latencySamples(route, tally)),
  );
  expose("counter", "taper_tokens_issued_total", "Tokens issued.", () => issued.samples("kind"));
  expose("counter", "taper_refusals_total", "Requests refused.", () => refusals.samples("cause"));
  gauge("taper_revoked_ids", "Size of the revoked set.", () => mirror?.size ?? 0);
  gauge(
    "taper_revocation_staleness_seconds",
    "Age of the revoked set.",
    () => (mirror?.stalenessMs ?? 0) / 1000,
  );
  gauge("taper_resident_memory_bytes", "Resident memory of the largest process.", () =>
    process.memoryUsage.rss(),
  );

  return {
    registry,
    expose,
    count({ event, what }) {
      if (event === "issued") issued.add(what);
      else if (event === "refused") refusals.add(what);
    },
    request(route, status, elapsedMs) {
      let tally = routes.get(route);
      if (!tally) {
        tally = { byStatus: new Tally(), byBucket: new Tally(), seconds: 0 };
        routes.set(route, tally);
      }
      const seconds = elapsedMs / 1000;
      tally.byStatus.add(status);
      tally.byBucket.add(BUCKET_SECONDS.findIndex((bound) => seconds <= bound));
      tally.seconds += seconds;
    },
  };
}
