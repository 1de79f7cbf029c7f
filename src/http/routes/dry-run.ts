// Tries a series of changes through the very routes that would make them, on a store that keeps its writes to itself.

import {
  type DryRunAnswer,
  type DryRunRequest,
  type DryRunStep,
  dryRunAnswer,
  dryRunBody,
  MOST_DRY_RUN_BYTES,
} from "../../contract/dry-run.js";
import { tooLarge } from "../../contract/incoming.js";
import {
  governingPath,
  KIND_NAMES,
  KINDS,
  type Kind,
  methodOf,
  takesConsent,
} from "../../contract/records.js";
import { json, type Reply } from "../../contract/reply.js";
import { assertAllowed, assertNothingDenied } from "../../issuer/authorization/authorize.js";
import { following, issuerFor, withEveryRight } from "../../issuer/directory/dry-run.js";
import { requireStore } from "../../issuer/issuer.js";
import { OverBudget } from "../../store/draft.js";
import { DryRun } from "../../store/dry-run.js";
import { utf8 } from "../../support/bytes.js";
import { TaperError } from "../../support/errors.js";
import { isObject } from "../../support/is-object.js";
import { slicesOf, yieldToEventLoop } from "../../support/scheduler.js";
import { BODY_LIMIT, jsonIn } from "../call.js";
import { guarded, type Method, type Rehearsal, type Route } from "../route.js";
import { organizationParams } from "../schemas.js";
import { apiKeyRoutes } from "./api-keys.js";
import { roleRoutes } from "./roles.js";
import { userRoutes } from "./users.js";
import { workloadRoutes } from "./workloads.js";

const STEPS_PER_READ = 200;
const RECORD_ROUTES = [...roleRoutes, ...userRoutes, ...workloadRoutes, ...apiKeyRoutes];

type Context = Pick<Rehearsal, "call" | "issuer" | "caller">;

function rehearse(method: Method, kind: Kind, request: Rehearsal): Promise<Reply> {
  const path = `${KINDS[kind].path}/:organization/:name`;
  const route = RECORD_ROUTES.find((one) => one.method === method && one.path === path);
  if (!route?.rehearse) throw new Error(`${method} ${path} cannot be tried`);
  return route.rehearse(request);
}

async function tryStep(
  context: Context,
  organization: string,
  { action, kind, name, body: text = "" }: DryRunStep,
  { allowCrossOrganizationAccess }: DryRunRequest,
): Promise<void> {
  const request = { ...context, params: { organization, name }, query: {}, body: undefined };
  const sent = utf8(text);
  if (sent.length > BODY_LIMIT) throw tooLarge(BODY_LIMIT);
  const body = jsonIn(sent);
  if (action === "update" && isObject(body)) {
    const { resourceVersion } = JSON.parse((await rehearse("GET", kind, request)).body ?? "{}");
    if (resourceVersion !== undefined) Object.assign(body, { resourceVersion });
  }
  const query: Rehearsal["query"] =
    allowCrossOrganizationAccess && takesConsent(kind, action)
      ? { allowCrossOrganizationAccess: "true" }
      : {};
  await rehearse(methodOf(action), kind, { ...request, query, body });
}

async function tryAll(
  { call, ...real }: Context,
  organization: string,
  request: DryRunRequest,
  isOverdue: () => boolean,
): Promise<DryRunAnswer> {
  const dryRun = new DryRun(requireStore(real.issuer, "a dry run"), isOverdue);
  const issuer = issuerFor(dryRun, real.issuer);
  let passed = 0;
  try {
    const callerByNow = request.ignoreRights
      ? () => withEveryRight(real.caller)
      : await following(issuer, real.caller);
    for await (const steps of slicesOf(request.steps, STEPS_PER_READ)) {
      for (const kind of KIND_NAMES) {
        const names = steps.filter((step) => step.kind === kind).map(({ name }) => ({ organization, name }));
        await dryRun.load(kind, names);
      }
      for (const step of steps) {
        await tryStep({ call, issuer, caller: await callerByNow() }, organization, step, request);
        passed++;
        await yieldToEventLoop();
      }
    }
  } catch (error) {
    if (!(error instanceof TaperError) || error.status >= 500) throw error;
    if (!(error instanceof OverBudget))
      return { passed, refusal: { cause: error.code, detail: error.message } };
  }
  return { passed };
}

export const dryRunRoute: Route = guarded({
  method: "POST",
  path: "/dry-run/:organization",
  summary: "Try a series of changes to an organisation's records, and store nothing",
  manages: true,
  params: organizationParams,
  body: dryRunBody,
  bodyLimit: MOST_DRY_RUN_BYTES,
  answers: { 200: dryRunAnswer },
  // A refusal can tell of any record, so the caller must be one who may read them all.
  permit({ caller, params }) {
    for (const path of new Set(KIND_NAMES.map((kind) => governingPath(kind, params)))) {
      assertAllowed(caller, "GET", path);
      assertNothingDenied(caller, `read:${path}/*`, `a dry run shows all of ${path}`);
    }
  },
  async handle({ call, issuer, caller, params, body }) {
    const { isOverdue, release } = issuer.dryRuns.take(caller.grant.subject);
    const trying = tryAll({ call, issuer, caller }, params.organization, body, isOverdue);
    return json(200, await trying.finally(release));
  },
});
