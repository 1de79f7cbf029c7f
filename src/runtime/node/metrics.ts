// Every label comes from a fixed set: route patterns, statuses, kinds of token and causes.

import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { AuditEvent } from "../../issuer/audit.js";
import type { RevocationMirror } from "../../issuer/revocations/mirror.js";

export interface Metrics {
  readonly registry: Registry;
  count(event: AuditEvent): void;
  request(route: string, status: number, elapsedMs: number): void;
}

export function createMetrics(mirror: RevocationMirror | undefined): Metrics {
  const registry = new Registry();
  const registers = [registry];
  const counter = <Label extends string>(name: string, help: string, labelNames: Label[]): Counter<Label> =>
    new Counter({ name, help, labelNames, registers });
  const gauge = (name: string, help: string, read: () => number): Gauge =>
    new Gauge({
      name,
      help,
      registers,
      aggregator: "max",
      collect() {
        this.set(read());
      },
    });

  const requests = counter("taper_requests_total", "Requests answered.", ["route", "status"]);
  const issued = counter("taper_tokens_issued_total", "Tokens issued.", ["kind"]);
  const refusals = counter("taper_refusals_total", "Requests refused.", ["cause"]);
  const latency = new Histogram({
    name: "taper_request_duration_seconds",
    help: "Time taken to answer.",
    labelNames: ["route"],
    buckets: [0.0001, 0.0005, 0.001, 0.005, 0.025, 0.1, 0.5, 2.5],
    registers,
  });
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
    count({ event, what }) {
      if (event === "issued") issued.inc({ kind: what });
      else if (event === "refused") refusals.inc({ cause: what });
    },
    request(route, status, elapsedMs) {
      requests.inc({ route, status });
      latency.observe({ route }, elapsedMs / 1000);
    },
  };
}
