import * as z from "zod";
import { formatInstant } from "../../access/time.js";
import { readTemplate, toDefinition, workloadFields } from "../../access/workloads/definition.js";
import { ANSWER_FIELDS, type FieldsOf } from "../../contract/record-schemas.js";
import { json } from "../../contract/reply.js";
import { authenticateWorkload } from "../../issuer/authentication/workloads/authenticate.js";
import { warningsAbout } from "../../issuer/directory/workload-warnings.js";
import { deleteWorkload, putWorkload, WORKLOADS } from "../../issuer/directory/workloads.js";
import { type Issuer, requireTokens } from "../../issuer/issuer.js";
import { loginWithIdentity } from "../../issuer/tokens/identity-login.js";
import type { Workload } from "../../store/workloads.js";
import { fields, validate } from "../../support/schema.js";
import { Collection } from "../collection.js";
import { guarded, type Route, readQuery } from "../route.js";
import { nameParams, switchSchema, tokenSchema } from "../schemas.js";
import { loginAnswer, loginBody, readLoginRequest } from "./login.js";
import { assertSameName, ignored, ownNameFields } from "./own-name.js";

const workloadBody = fields({
  ...ownNameFields,
  ...workloadFields,
  createdBy: ignored,
  createdAt: ignored,
  warnings: z.array(z.string()).optional().describe("Ignored"),
} satisfies FieldsOf<"workloads">);

const workloadAnswer = z.strictObject(ANSWER_FIELDS.workloads);

const identityToken = tokenSchema.describe("A JWT from the workload's identity provider");
const workloadLoginBody = fields({ identityToken, ...loginBody.shape });
/** Validated first, so that a caller with no valid identity is refused before anything else in the body is read. */
const identityPart = z.object({ identityToken });

function present({ credentialId: _, createdAt, ...workload }: Workload, issuer: Issuer): object {
  const warnings = warningsAbout(issuer, workload);
  return {
    ...workload,
    createdAt: createdAt === undefined ? undefined : formatInstant(createdAt),
    warnings: warnings.length > 0 ? warnings : undefined,
  };
}

const workloads = new Collection({ source: WORKLOADS, answer: workloadAnswer, present });

export const workloadRoutes: readonly Route[] = [
  workloads.list("all organisations", "List the workloads of every organisation"),
  workloads.list("one organisation", "List an organisation's workloads", { heedsDenials: true }),
  workloads.get("Describe a workload"),
  guarded({
    ...workloads.on("PUT", "Create a workload, or replace it and revoke its tokens"),
    lasting: true,
    query: fields({
      dryRun: switchSchema.describe("Check the workload and the caller's rights, and store nothing"),
    }),
    body: workloadBody,
    answers: { 200: workloadAnswer, 201: workloadAnswer },
    async handle({ issuer, caller, params, query, body }) {
      const definition = toDefinition(body, await readTemplate(body.accessRule));
      assertSameName(body, params);
      const { workload, created } = await putWorkload(issuer, caller, params, definition, query);
      return json(created ? 201 : 200, present(workload, issuer));
    },
  }),
  workloads.delete("Delete a workload and revoke its tokens", deleteWorkload),
  {
    method: "POST",
    path: "/workloads/:organization/:name/login",
    summary: "Trade a platform's identity token for a token with the workload's rights or fewer",
    manages: false,
    credentials: "optional",
    params: nameParams,
    body: workloadLoginBody,
    answers: { 200: loginAnswer },
    async run(call) {
      const { issuer } = call;
      requireTokens(issuer);
      readQuery(call, undefined);
      const workload = validate(nameParams, call.context.req.param());
      const sent = await call.json();
      const credentials = {
        workload,
        ...validate(identityPart, sent),
        apiKey: call.incoming.header("x-api-key"),
      };
      const caller = await authenticateWorkload(issuer, credentials, call.origin.address);
      const request = await readLoginRequest(validate(workloadLoginBody, sent));
      return json(200, await loginWithIdentity(issuer, caller, request));
    },
  },
];
