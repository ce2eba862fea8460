// Package acceptance holds the tests that take the real binary through its main job, against the
// sandbox's providers and over SMTP. They need only Go.
package acceptance
