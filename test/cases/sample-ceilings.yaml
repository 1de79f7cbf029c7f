# What the sample ceilings in the manual and the examples may allow, by the upstream's `url`.

# Every route of the vendor's own list that some sample reaches. None is for making or showing a credential.
routes:
  https://api.openai.com/v1:
    - GET /models
    - GET /models/{}
    - POST /chat/completions
    - POST /embeddings
    - POST /responses
    - POST /responses/compact
  https://api.anthropic.com:
    - GET /v1/models
    - GET /v1/models/{}
    - POST /v1/messages
    - POST /v1/messages/count_tokens
  https://api.stripe.com:
    - GET /v1/prices
    - GET /v1/prices/search
    - GET /v1/prices/{}
    - GET /v1/products
    - GET /v1/products/search
    - GET /v1/products/{}
    - GET /v1/products/{}/features
    - GET /v1/products/{}/features/{}
  # GitHub's schema lets an issue hold its repository, with a `temp_clone_token`. So the samples' secrets cannot clone.
  https://api.github.com:
    - GET /repos/{}/{}/issues
    - POST /repos/{}/{}/issues
    - GET /repos/{}/{}/issues/comments
    - GET /repos/{}/{}/issues/comments/{}
    - DELETE /repos/{}/{}/issues/comments/{}
    - PATCH /repos/{}/{}/issues/comments/{}
    - PUT /repos/{}/{}/issues/comments/{}/pin
    - DELETE /repos/{}/{}/issues/comments/{}/pin
    - GET /repos/{}/{}/issues/comments/{}/reactions
    - POST /repos/{}/{}/issues/comments/{}/reactions
    - DELETE /repos/{}/{}/issues/comments/{}/reactions/{}
    - GET /repos/{}/{}/issues/events
    - GET /repos/{}/{}/issues/events/{}
    - GET /repos/{}/{}/issues/{}
    - PATCH /repos/{}/{}/issues/{}
    - POST /repos/{}/{}/issues/{}/assignees
    - DELETE /repos/{}/{}/issues/{}/assignees
    - GET /repos/{}/{}/issues/{}/assignees/{}
    - GET /repos/{}/{}/issues/{}/comments
    - POST /repos/{}/{}/issues/{}/comments
    - GET /repos/{}/{}/issues/{}/dependencies/blocked_by
    - POST /repos/{}/{}/issues/{}/dependencies/blocked_by
    - DELETE /repos/{}/{}/issues/{}/dependencies/blocked_by/{}
    - GET /repos/{}/{}/issues/{}/dependencies/blocking
    - GET /repos/{}/{}/issues/{}/events
    - GET /repos/{}/{}/issues/{}/issue-field-values
    - PUT /repos/{}/{}/issues/{}/issue-field-values
    - POST /repos/{}/{}/issues/{}/issue-field-values
    - DELETE /repos/{}/{}/issues/{}/issue-field-values/{}
    - GET /repos/{}/{}/issues/{}/labels
    - PUT /repos/{}/{}/issues/{}/labels
    - POST /repos/{}/{}/issues/{}/labels
    - DELETE /repos/{}/{}/issues/{}/labels
    - DELETE /repos/{}/{}/issues/{}/labels/{}
    - PUT /repos/{}/{}/issues/{}/lock
    - DELETE /repos/{}/{}/issues/{}/lock
    - GET /repos/{}/{}/issues/{}/parent
    - GET /repos/{}/{}/issues/{}/reactions
    - POST /repos/{}/{}/issues/{}/reactions
    - DELETE /repos/{}/{}/issues/{}/reactions/{}
    - DELETE /repos/{}/{}/issues/{}/sub_issue
    - GET /repos/{}/{}/issues/{}/sub_issues
    - POST /repos/{}/{}/issues/{}/sub_issues
    - PATCH /repos/{}/{}/issues/{}/sub_issues/priority
    - GET /repos/{}/{}/issues/{}/suggestions
    - POST /repos/{}/{}/issues/{}/suggestions/{}/approve
    - POST /repos/{}/{}/issues/{}/suggestions/{}/dismiss
    - GET /repos/{}/{}/issues/{}/timeline
    - GET /repos/{}/{}/labels
    - GET /repos/{}/{}/labels/{}

# Where no installed package lists the routes: every entry of the samples, after the upstream's protocol.
entries:
  https://generativelanguage.googleapis.com:
    - http write:/v1beta/models/*%3AgenerateContent
    - http write:/v1beta/models/*%3AstreamGenerateContent
    - http write:/v1beta/models/*%3AcountTokens
  https://storage.googleapis.com/storage/v1:
    - http read:/b/reports/o/*
  # The protocol lets only fetches and pushes through.
  https://github.com:
    - git read:/acme/*
    - git write:/acme/*
    - git write:/acme/shop
  https://registry.npmjs.org:
    - http read:/*
    - http write:/@acme*
    - http write:/@acme/*
