// Lets a gateway ask about the tokens of all its open streams together.

import * as z from "zod";
import type { Checkpoint } from "../../access/audience.js";
import type { Origin } from "../../contract/credentials.js";
import { json } from "../../contract/reply.js";
import { authenticate } from "../../issuer/authentication/authenticate.js";
import { asTaperError } from "../../support/errors.js";
import { paced, STEPS_PER_SLICE } from "../../support/scheduler.js";
import { boundedList, fields, validate } from "../../support/schema.js";
import type { Call } from "../call.js";
import {
  batchSizeOf,
  checkpointFields,
  checkpointOf,
  claimedOrigin,
  LARGEST_BATCH,
  validityFields,
  validityOf,
} from "../guard-terms.js";
import { type Route, readQuery } from "../route.js";

/** A token that is not in the cache must be decrypted and parsed, which can take most of a slice without yielding. */
const STEPS_TO_OPEN = STEPS_PER_SLICE / 4;
const STEPS_TO_RECALL = 50;

const question = fields({ token: z.string(), apiKey: z.string().optional(), address: z.string().optional() });
const batchBody = fields({
  ...checkpointFields,
  tokens: boundedList(z.array(question), LARGEST_BATCH, `has more than ${LARGEST_BATCH} entries`),
});
const result = z.union([
  z.strictObject(validityFields),
  z.strictObject({ cause: z.string(), status: z.int(), detail: z.string() }),
]);

type Result = z.output<typeof result>;

/**
 * The results end with the first credential that Taper cannot put a name to. So a request buys one guess at a secret
 * and one audit line about a stranger, as it does at /guard.
 */
function resultsOf(
  call: Call,
  questions: readonly z.output<typeof question>[],
  checkpoint: Checkpoint,
): Promise<Result[]> {
  const { issuer } = call;
  const service: Origin = call.origin;
  return paced(async (spend) => {
    const results: Result[] = [];
    for (const { token, apiKey, address } of questions.slice(0, batchSizeOf(issuer))) {
      const isRecalled = apiKey === undefined && issuer.tokens?.recall(token);
      await spend(isRecalled ? STEPS_TO_RECALL : STEPS_TO_OPEN);
      const client = claimedOrigin(issuer, service, address);
      try {
        results.push(validityOf(issuer, await authenticate(issuer, { token, apiKey }, client, checkpoint)));
      } catch (thrown) {
        const error = asTaperError(thrown);
        if (error.cause !== undefined) issuer.observer.fault(error);
        call.origin = client;
        call.refused(error);
        results.push({ cause: error.code, status: error.status, detail: error.message });
        if (!error.involved) break;
      }
    }
    return results;
  });
}

export const guardBatchRoute: Route = {
  method: "POST",
  path: "/guard/batch",
  summary: "Ask whether each of several tokens is still accepted at a service, and spend no use",
  manages: false,
  credentials: "none",
  body: batchBody,
  answers: { 200: z.strictObject({ results: z.array(result) }) },
  async run(call) {
    readQuery(call, undefined);
    const body = validate(batchBody, await call.json());
    // An instance that cannot judge any token says so once.
    await call.issuer.revocations.assertReady();
    return json(200, { results: await resultsOf(call, body.tokens, checkpointOf(body)) });
  },
};
