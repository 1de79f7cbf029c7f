import * as z from "zod";
import { json, text } from "../../contract/reply.js";
import { TaperError } from "../../support/errors.js";
import { guarded, type Route } from "../route.js";

const statusAnswer = z.strictObject({ status: z.string() });

export const statusRoutes: readonly Route[] = [
  {
    method: "GET",
    path: "/healthz",
    summary: "Whether the process is alive",
    manages: false,
    credentials: "none",
    answers: { 200: statusAnswer },
    run: () => json(200, { status: "ok" }),
  },
  {
    method: "GET",
    path: "/readyz",
    summary: "Whether this instance can judge tokens",
    manages: false,
    credentials: "none",
    answers: { 200: statusAnswer },
    async run({ issuer }) {
      await issuer.revocations.assertReady();
      return json(200, { status: "ready" });
    },
  },
  {
    method: "GET",
    path: "/capabilities",
    summary: "What a client may expect here",
    manages: false,
    credentials: "none",
    answers: { 200: z.strictObject({ tokensEnabled: z.boolean(), apiKeyMode: z.string() }) },
    run: ({ issuer }) =>
      json(200, { tokensEnabled: issuer.tokens !== undefined, apiKeyMode: issuer.settings.requireApiKey }),
  },
  guarded({
    method: "GET",
    path: "/metrics",
    summary: "Metrics for Prometheus",
    manages: false,
    answers: { 200: "text" },
    async handle({ issuer: { observer } }) {
      if (!observer.metrics) throw new TaperError("not_configured", "metrics are kept on Node only");
      return text(200, await observer.metrics(), "text/plain; version=0.0.4; charset=utf-8");
    },
  }),
];
