// What Taper knows of the public platforms from which anyone can get an identity token.

import type { TenantClaim } from "./tenants.js";

interface Platform {
  readonly issuers: readonly string[];
  readonly tenantClaims: readonly TenantClaim[];
  /** Claims whose text always has a slash, each with a claim that can fill a segment in its place. */
  readonly pathClaims?: Readonly<Record<string, string>>;
}

/** https://docs.github.com/actions/reference/openid-connect-reference */
export const GITHUB: Platform = {
  issuers: ["https://token.actions.githubusercontent.com"],
  tenantClaims: [
    "repository_id",
    "repository_owner_id",
    "enterprise_id",
    "repository_owner",
    { claim: "repository", form: "{tenant}/*" },
    { claim: "workflow_ref", form: "{tenant}/*" },
    { claim: "sub", form: "repo:{tenant}/*" },
  ],
  pathClaims: {
    repository: "repository_id",
    ref: "sha",
    workflow_ref: "workflow_sha",
    job_workflow_ref: "job_workflow_sha",
  },
};

export const GITLAB: Platform = {
  issuers: ["https://gitlab.com"],
  tenantClaims: [
    "project_id",
    "namespace_id",
    { claim: "project_path", form: "{tenant}/*" },
    { claim: "namespace_path", form: "{tenant}/*" },
    { claim: "sub", form: "project_path:{tenant}/*" },
  ],
  pathClaims: {
    project_path: "project_id",
    job_project_path: "job_project_id",
    ref_path: "ref",
    ci_config_ref_uri: "ci_config_sha",
  },
};

const TERRAFORM_CLOUD: Platform = {
  issuers: ["https://app.terraform.io", "https://app.eu.terraform.io"],
  tenantClaims: [
    "terraform_organization_id",
    "terraform_project_id",
    "terraform_workspace_id",
    "terraform_organization_name",
    { claim: "terraform_full_workspace", form: "organization:{tenant}:*" },
    { claim: "sub", form: "organization:{tenant}:*" },
  ],
};

/** https://buildkite.com/docs/agent/v3/cli-oidc */
const BUILDKITE: Platform = {
  issuers: ["https://agent.buildkite.com"],
  tenantClaims: [
    "organization_id",
    "pipeline_id",
    "cluster_id",
    "organization_slug",
    { claim: "sub", form: "organization:{tenant}:*" },
  ],
};

const GOOGLE: Platform = {
  issuers: ["https://accounts.google.com", "accounts.google.com"],
  tenantClaims: [
    "sub",
    { claim: "email", form: "*@{tenant}.iam.gserviceaccount.com" },
    "hd",
    "/google/organization_number",
    "/google/compute_engine/project_id",
    "/google/compute_engine/project_number",
  ],
};

const PLATFORMS = [GITHUB, GITLAB, TERRAFORM_CLOUD, BUILDKITE, GOOGLE];

export function platformOf(issuer: string): Platform | undefined {
  return PLATFORMS.find(({ issuers }) => issuers.includes(issuer));
}

/** Also true of an enterprise's own issuer, on github.com, on ghe.com or on its own server. */
export function isGitHub(issuer: string): boolean {
  return /^https:\/\/token\.actions\.|\/_services\/token$/.test(issuer);
}
