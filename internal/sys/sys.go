// Package sys makes the system calls on a non-blocking socket that package net
// lacks, or makes too dearly for the path of a request.
package sys
