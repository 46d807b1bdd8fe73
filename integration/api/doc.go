// Package api holds today's Go packages to what the release's manual shows. Its
// tests have the build tag api, and `make check-api` runs them.
package api
