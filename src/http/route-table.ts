// Every route that Taper serves.

import { arrowheadAdapter } from "./arrowhead/adapter.js";
import { oauthAdapter } from "./oauth/adapter.js";
import { openApiRoute } from "./openapi.js";
import type { ProtocolAdapter } from "./protocol-adapter.js";
import type { Route } from "./route.js";
import { apiKeyRoutes } from "./routes/api-keys.js";
import { decisionRoutes } from "./routes/decisions.js";
import { dryRunRoute } from "./routes/dry-run.js";
import { guardRoutes } from "./routes/guard.js";
import { guardBatchRoute } from "./routes/guard-batch.js";
import { loginRoutes } from "./routes/login.js";
import { proxyRoutes } from "./routes/proxy.js";
import { publicKeysRoute } from "./routes/public-keys.js";
import { revokeRoute } from "./routes/revoke.js";
import { roleRoutes } from "./routes/roles.js";
import { signInRoutes } from "./routes/sign-in.js";
import { statusRoutes } from "./routes/status.js";
import { tokenStateRoute } from "./routes/token-state.js";
import { tokenRoutes } from "./routes/tokens.js";
import { userRoutes } from "./routes/users.js";
import { workloadRoutes } from "./routes/workloads.js";

export const PROTOCOL_ADAPTERS: readonly ProtocolAdapter[] = [arrowheadAdapter, oauthAdapter];

const API: readonly Route[] = [
  ...loginRoutes,
  ...signInRoutes,
  revokeRoute,
  tokenStateRoute,
  ...decisionRoutes,
  ...proxyRoutes,
  ...guardRoutes,
  guardBatchRoute,
  ...userRoutes,
  ...roleRoutes,
  ...apiKeyRoutes,
  ...workloadRoutes,
  dryRunRoute,
  ...tokenRoutes,
  ...PROTOCOL_ADAPTERS.flatMap(({ routes }) => routes),
  publicKeysRoute(PROTOCOL_ADAPTERS),
  ...statusRoutes,
];

export const ROUTES: readonly Route[] = [...API, openApiRoute(API)];
